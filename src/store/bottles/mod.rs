//! Bottles as lists show them.

mod filter;
mod lookup;
mod unseen;
mod visitors;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use filter::Filter;
pub use lookup::{
    BottleRef, Match, create_unseen, find, require, require_all, require_or_create_all,
};
pub use unseen::{require_or_create_for_sale, unseen_epcs};
pub use visitors::Visitors;

use super::types::to_word;
use super::wines::Wine;
use super::{Connection, Cursor, Error, Limit, Page, Result, census};
use crate::domain::exposure::Verdict;
use crate::domain::tag::{Condition, Epc, Tid};
use crate::domain::units::{BottleId, Temperature, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = BottleStatus)]
pub enum BottleStatus {
    Present,
    Missing,
    Sold,
    Removed,
}

impl std::fmt::Display for BottleStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&to_word(self))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Bottle {
    #[serde(skip)]
    pub id: BottleId,
    pub epc: Epc,
    pub tid: Option<Tid>,
    pub chip: Option<String>,
    pub uri: Option<String>,
    pub gtin: Option<String>,
    pub serial: Option<String>,
    #[sqlx(json(nullable))]
    pub wine: Option<Wine>,
    /// Where it is, or where it went missing.
    pub zone: Option<String>,
    pub status: BottleStatus,
    pub first_seen: Option<Timestamp>,
    pub last_seen: Option<Timestamp>,
    /// When it was sold or removed.
    pub left_at: Option<Timestamp>,
    /// Why it was removed.
    pub removal: Option<String>,
    /// Its stopper's newest sample, or its zone's if the stopper has been silent for 12 hours.
    pub celsius: Option<Temperature>,
    pub celsius_at: Option<Timestamp>,
    pub verdict: Verdict,
    /// Whether another chip has answered under its EPC.
    pub suspected_clone: bool,
    /// What staff should know about its stopper.
    pub conditions: Vec<Condition>,
}

/// Oldest first.
pub async fn list(
    conn: &mut Connection,
    filter: &Filter,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Bottle>> {
    let mut query = filter.select(conn, "SELECT b.id").await?;
    query.push(" AND b.id > ").push_bind(cursor.unwrap_or_default().0);
    query.push(format_args!(" ORDER BY b.id LIMIT {}", limit.rows()));
    let ids: Vec<BottleId> = query.build_query_scalar().fetch_all(&mut *conn).await?;
    Ok(Page::new(get_all(conn, &ids).await?, limit, |bottle| Cursor::after(bottle.id.0)))
}

/// Every bottle that passes the filter.
pub async fn ids(conn: &mut Connection, filter: &Filter) -> Result<Vec<BottleId>> {
    // As one array, which travels much faster than as many rows.
    let mut query = filter.select(conn, "SELECT coalesce(array_agg(b.id), '{}')").await?;
    let mut ids: Vec<BottleId> = query.build_query_scalar().fetch_one(conn).await?;
    ids.sort_unstable();
    Ok(ids)
}

/// The same, by EPC.
pub async fn epcs(conn: &mut Connection, filter: &Filter) -> Result<Vec<Epc>> {
    let mut query = filter.select(conn, "SELECT b.epc").await?;
    Ok(query.push(" ORDER BY b.id").build_query_scalar().fetch_all(conn).await?)
}

/// `rows` of them, after skipping so many of the oldest or, `from_end`, of the newest.
pub async fn slice(
    conn: &mut Connection,
    filter: &Filter,
    (skipped, rows): (usize, usize),
    from_end: bool,
) -> Result<Vec<BottleId>> {
    let mut query = filter.select(conn, "SELECT b.id").await?;
    let order = if from_end { "DESC" } else { "ASC" };
    query.push(format_args!(" ORDER BY b.id {order} LIMIT {rows} OFFSET {skipped}"));
    Ok(query.build_query_scalar().persistent(false).fetch_all(conn).await?)
}

/// How many there are, and the page of `rows` with this index, or else the last page. Sending them
/// all would take as long as finding them.
pub async fn count_and_page(
    conn: &mut Connection,
    filter: &Filter,
    (index, rows): (usize, usize),
) -> Result<(usize, Vec<BottleId>)> {
    let (index, select) = (
        index.min(u32::MAX as usize),
        "WITH found AS (SELECT array_agg(b.id ORDER BY b.id) AS ids",
    );
    let mut query = filter.select(conn, select).await?;
    query.push(format_args!(
        ") SELECT cardinality(ids), ids[skipped + 1 : skipped + {rows}]
         FROM found, LATERAL (SELECT {rows} * least({index}, (cardinality(ids) - 1) / {rows})) AS page (skipped)
         WHERE ids IS NOT NULL"
    ));
    let found: Option<(i32, _)> =
        query.build_query_as().persistent(false).fetch_optional(conn).await?;
    Ok(found.map(|(total, ids)| (total as usize, ids)).unwrap_or_default())
}

/// In a large cellar it may be from the last [`census`].
pub async fn count(conn: &mut Connection, filter: &Filter) -> Result<i64> {
    if let Some(count) = census::count(conn, filter).await? {
        return Ok(count);
    }
    let mut query = filter.select(conn, "SELECT count(*)").await?;
    Ok(query.build_query_scalar().fetch_one(conn).await?)
}

/// Oldest first, with their cached verdicts.
pub async fn get_all(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<Bottle>> {
    let query = sqlx::query_as(
        "WITH rooms AS MATERIALIZED (SELECT * FROM zone_temperatures)
         SELECT b.id, b.epc, s.tid, s.chip, b.uri, b.gtin, b.serial, z.name AS zone, b.status, b.first_seen,
             greatest(b.last_seen, CASE WHEN NOT s.is_logger THEN own.at END) AS last_seen, b.left_at, b.removal,
             (SELECT to_jsonb(w) FROM wines w WHERE id = b.wine_id) AS wine,
             coalesce(room.value, own.value) AS celsius, coalesce(room.at, own.at) AS celsius_at,
             v.verdict, s.clone_tid IS NOT NULL AS suspected_clone, s.conditions
         FROM bottles b
         JOIN sensors s USING (epc)
         JOIN listed_verdicts v ON v.bottle_id = b.id
         LEFT JOIN zones z ON z.id = b.zone_id
         LEFT JOIN LATERAL (SELECT * FROM latest_samples WHERE sensor_id = s.id LIMIT 1) own ON true
         LEFT JOIN rooms room ON room.zone_id = b.zone_id AND b.status = 'present'
             AND (own.at IS NULL OR own.at < room.at - interval '12 hours')
         WHERE b.id = ANY($1) ORDER BY b.id",
    );
    Ok(query.bind(ids).fetch_all(conn).await?)
}

pub async fn get(conn: &mut Connection, id: BottleId) -> Result<Bottle> {
    get_all(conn, &[id]).await?.pop().ok_or_else(gone)
}

/// For a bottle that turned out to be a zone's sensor or a loose stopper a moment ago.
pub(super) fn gone() -> Error {
    Error::NotFound("this bottle no longer exists".into())
}
