//! Bottles as lists show them.

mod lookup;

use serde::{Deserialize, Serialize};
use sqlx::{Postgres, QueryBuilder};
use utoipa::ToSchema;

pub use lookup::{
    BottleRef, Match, create_unseen, find, require, require_all, require_or_create_all,
};

use super::types::to_word;
use super::wines::Wine;
use super::{Connection, Cursor, Error, Limit, Page, Result};
use crate::exposure::Verdict;
use crate::tag::{Condition, Epc, Tid};
use crate::units::{
    BottleId, Name, Period, Temperature, Timestamp, WineId, ZoneId, fold_for_search,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = BottleStatus)]
pub enum Status {
    Present,
    Missing,
    Sold,
    Removed,
}

impl std::fmt::Display for Status {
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
    pub status: Status,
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

/// A bottle must pass every test that is set.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Filter {
    pub verdict: Option<Verdict>,
    pub zone: Option<Name>,
    pub lot: Option<Name>,
    pub status: Option<Status>,
    /// `Some(None)` is for bottles with no wine.
    pub wine: Option<Option<WineId>>,
    /// Words of its wine, or its code, its serial number, or the start or end of its EPC.
    pub q: Option<String>,
    /// It was in this zone at some time in this period.
    pub stayed: Option<(ZoneId, Period)>,
    pub is_in_stock: bool,
    /// Its stopper is a suspected clone or has a condition.
    pub has_tag_trouble: bool,
}

const FROM: &str = " FROM bottles b JOIN listed_verdicts v ON v.bottle_id = b.id WHERE true";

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
    let mut query = filter.select(conn, "SELECT b.id").await?;
    Ok(query.push(" ORDER BY b.id").build_query_scalar().fetch_all(conn).await?)
}

/// The same, by EPC.
pub async fn epcs(conn: &mut Connection, filter: &Filter) -> Result<Vec<Epc>> {
    let mut query = filter.select(conn, "SELECT b.epc").await?;
    Ok(query.push(" ORDER BY b.id").build_query_scalar().fetch_all(conn).await?)
}

pub async fn count(conn: &mut Connection, filter: &Filter) -> Result<i64> {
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

impl Filter {
    /// Words from enums are written into the SQL, so that the planner can see how rare they are.
    async fn select(
        &self,
        conn: &mut Connection,
        select: &'static str,
    ) -> Result<QueryBuilder<Postgres>> {
        let mut query = QueryBuilder::new(select);
        query.push(FROM);
        if let Some(verdict) = self.verdict {
            let word = to_word(&verdict);
            let cached = if verdict == Verdict::Unknown {
                "'unknown', 'ok'".into()
            } else {
                format!("'{word}'")
            };
            query.push(format_args!(" AND v.cached IN ({cached}) AND v.verdict = '{word}'"));
        }
        if let Some(status) = self.status {
            query.push(format_args!(" AND b.status = '{status}'"));
        }
        if let Some(zone) = &self.zone {
            query
                .push(" AND b.zone_id = (SELECT id FROM zones WHERE name = ")
                .push_bind(zone)
                .push(")");
        }
        if let Some(lot) = &self.lot {
            query.push(" AND b.id IN (SELECT bottle_id FROM lot_bottles WHERE lot_id = (SELECT id FROM lots WHERE name = ");
            query.push_bind(lot).push("))");
        }
        match self.wine {
            Some(Some(wine)) => query.push(" AND b.wine_id = ").push_bind(wine),
            Some(None) => query.push(" AND b.wine_id IS NULL"),
            None => &mut query,
        };
        if let Some((zone, period)) = self.stayed {
            query
                .push(" AND b.id IN (SELECT bottle_id FROM stays WHERE zone_id = ")
                .push_bind(zone);
            query.push(" AND from_at < ").push_bind(period.to);
            query.push(" AND (is_open AND grace = 0 OR to_at > ").push_bind(period.from).push("))");
        }
        if self.is_in_stock {
            query.push(" AND b.left_at IS NULL");
        }
        if self.has_tag_trouble {
            query.push(" AND b.epc IN (SELECT epc FROM sensors WHERE clone_tid IS NOT NULL OR conditions <> '{}')");
        }
        if let Some(q) = self.q.as_deref().map(str::trim).filter(|q| !q.is_empty()) {
            search(conn, &mut query, q).await?;
        }
        Ok(query)
    }
}

async fn search(conn: &mut Connection, query: &mut QueryBuilder<Postgres>, q: &str) -> Result<()> {
    if let Ok(code) = q.parse()
        && let [Match::Bottle(id) | Match::FormerStopper(id)] = find(conn, &[code]).await?[..]
    {
        query.push(" AND b.id = ").push_bind(id);
        return Ok(());
    }
    let folded = fold_for_search(q);
    let words: Vec<_> = folded.split_whitespace().map(str::to_owned).collect();
    query.push(" AND (b.wine_id IN (SELECT id FROM wines WHERE NOT EXISTS (SELECT FROM unnest(");
    query.push_bind(words).push("::text[]) AS word WHERE strpos(search, word) = 0))");
    if q.chars().all(|c| c.is_ascii_graphic()) && q.contains(|c: char| c.is_ascii_digit()) {
        query
            .push(" OR b.serial = ")
            .push_bind(q)
            .push(" OR b.gtin = ")
            .push_bind(format!("{q:0>14}"));
    }
    // Fewer digits would make a vintage match EPCs by chance.
    let digits = folded.replace(' ', "");
    if digits.len() >= 5 && digits.chars().all(|c| c.is_ascii_hexdigit()) {
        query
            .push(" OR encode(b.epc, 'hex') LIKE ANY(")
            .push_bind([format!("{digits}%"), format!("%{digits}")])
            .push(")");
    }
    query.push(")");
    Ok(())
}
