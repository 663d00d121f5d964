//! Lists, counts and loads bottles.
//!
//! A list's statement depends on its filter, so it is built at run time, and the compiler cannot
//! check it. `app::tests::lists` runs every form of it.

mod at_till;
mod filter;
pub mod footprint;
mod lookup;
mod visitors;

use serde::Serialize;
use utoipa::ToSchema;

pub use at_till::{BottleAtTill, at_till};
pub use filter::BottleFilter;
pub(super) use filter::push_wines_with;
pub use lookup::{epcs_of_products, find, require, require_all};
pub use visitors::Visitors;

use super::{Connection, Cursor, Error, Limit, Page, Result};
use crate::domain::bottles::BottleStatus;
use crate::domain::exposure::Verdict;
use crate::domain::tag::{Condition, Epc, Tid};
use crate::domain::units::{BottleId, Seconds, Temperature, Timestamp};
use crate::domain::verdicts::cache;
use crate::domain::wine::Wine;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Bottle {
    #[serde(skip)]
    pub id: BottleId,
    pub epc: Epc,
    pub tid: Option<Tid>,
    pub chip: Option<String>,
    pub uri: Option<String>,
    pub gtin: Option<String>,
    pub serial: Option<String>,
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
    filter: &BottleFilter,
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
pub async fn ids(conn: &mut Connection, filter: &BottleFilter) -> Result<Vec<BottleId>> {
    // As one array, which travels much faster than as many rows.
    let mut query = filter.select(conn, "SELECT coalesce(array_agg(b.id), '{}')").await?;
    let mut ids: Vec<BottleId> = query.build_query_scalar().fetch_one(conn).await?;
    ids.sort_unstable();
    Ok(ids)
}

/// The same, by EPC.
pub async fn epcs(conn: &mut Connection, filter: &BottleFilter) -> Result<Vec<Epc>> {
    let mut query = filter.select(conn, "SELECT b.epc").await?;
    Ok(query.push(" ORDER BY b.id").build_query_scalar().fetch_all(conn).await?)
}

/// `rows` of the bottles that pass the filter, after `skipped` of them. They are counted from the
/// oldest or, with `from_end`, from the newest.
pub async fn slice(
    conn: &mut Connection,
    filter: &BottleFilter,
    (skipped, rows): (usize, usize),
    from_end: bool,
) -> Result<Vec<BottleId>> {
    let mut query = filter.select(conn, "SELECT b.id").await?;
    let order = if from_end { "DESC" } else { "ASC" };
    query.push(format_args!(" ORDER BY b.id {order} LIMIT {rows} OFFSET {skipped}"));
    Ok(query.build_query_scalar().persistent(false).fetch_all(conn).await?)
}

/// How many bottles pass the filter, and the page of `rows` with this index, or else the last page.
/// One statement does both, since sending all their ids would take as long as finding them.
pub async fn count_and_page(
    conn: &mut Connection,
    filter: &BottleFilter,
    (index, rows): (usize, usize),
) -> Result<(usize, Vec<BottleId>)> {
    let index = index.min(u32::MAX as usize);
    let select = "WITH found AS (SELECT array_agg(b.id ORDER BY b.id) AS ids";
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

/// Reads every bottle that passes the filter. `counts` has a quicker way for most filters.
pub async fn count(conn: &mut Connection, filter: &BottleFilter) -> Result<i64> {
    let mut query = filter.select(conn, "SELECT count(*)").await?;
    Ok(query.build_query_scalar().fetch_one(conn).await?)
}

/// Oldest first, with their cached verdicts.
pub async fn get_all(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<Bottle>> {
    let query = sqlx::query!(
        r#"WITH rooms AS MATERIALIZED (SELECT * FROM zone_temperatures)
         SELECT b.id AS "id!", b.epc AS "epc!", s.tid, s.chip, b.uri, b.gtin, b.serial, z.name AS "zone?: String",
             b.status AS "status!", b.first_seen,
             greatest(b.last_seen, CASE WHEN NOT s.is_logger THEN own.at END) AS last_seen, b.left_at, b.removal,
             (SELECT max(last_seen) FROM stays WHERE bottle_id = b.id AND log_tail IS NOT NULL) AS last_seen_in_stay,
             (SELECT to_jsonb(w) FROM wines w WHERE id = b.wine_id) AS "wine: Wine",
             coalesce(room.value, own.value) AS "celsius: Temperature", coalesce(room.at, own.at) AS celsius_at,
             v.verdict AS "cached!", ceil(extract(epoch FROM now() - v.due_at))::bigint AS "overdue_by!: Seconds",
             s.clone_tid IS NOT NULL AS "suspected_clone!", s.conditions AS "conditions!"
         FROM bottles b
         JOIN sensors s USING (epc)
         JOIN verdicts v ON v.bottle_id = b.id
         LEFT JOIN zones z ON z.id = b.zone_id
         LEFT JOIN latest_samples(ARRAY(SELECT id FROM sensors WHERE bottle_id = ANY($1))) own ON own.sensor_id = s.id
         LEFT JOIN rooms room ON room.zone_id = b.zone_id AND b.status = 'present'
             AND (own.at IS NULL OR own.at < room.at - interval '12 hours')
         WHERE b.id = ANY($1) ORDER BY b.id"#,
        ids as _,
    );
    let query = query.map(|row| Bottle {
        id: row.id,
        epc: row.epc,
        tid: row.tid,
        chip: row.chip,
        uri: row.uri,
        gtin: row.gtin,
        serial: row.serial,
        wine: row.wine,
        zone: row.zone,
        status: row.status,
        first_seen: row.first_seen,
        last_seen: row.last_seen.max(row.last_seen_in_stay),
        left_at: row.left_at,
        removal: row.removal,
        celsius: row.celsius,
        celsius_at: row.celsius_at,
        verdict: cache::listed(row.cached, row.overdue_by),
        suspected_clone: row.suspected_clone,
        conditions: row.conditions,
    });
    Ok(query.fetch_all(conn).await?)
}

pub async fn get(conn: &mut Connection, id: BottleId) -> Result<Bottle> {
    get_all(conn, &[id]).await?.pop().ok_or_else(Error::bottle_gone)
}
