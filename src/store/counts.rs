//! How many bottles there are of each zone, status and verdict.
//!
//! A small cellar is counted whenever somebody asks. Counting a million bottles takes about a second,
//! so there the verdict updater saves the counts now and then. The view `census` gives the saved
//! counts if they are recent, and otherwise counts afresh.

use super::bottles::{self, BottleFilter};
use super::{Connection, Result, Transaction};

/// Up to this many bottles are counted in a few milliseconds, so their counts are not saved.
const MAX_BOTTLES_COUNTED_LIVE: i64 = 5_000;

pub async fn save(tx: &mut Transaction<'_>) -> Result<()> {
    // Counting reads two whole tables, which a merge join does best.
    sqlx::query!("SET LOCAL enable_mergejoin = on").execute(&mut **tx).await?;
    sqlx::query!("DELETE FROM saved_census").execute(&mut **tx).await?;
    let query = sqlx::query!(
        "INSERT INTO saved_census SELECT *, now() FROM live_census WHERE (SELECT max(id) FROM bottles) > $1",
        MAX_BOTTLES_COUNTED_LIVE,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// The bottles in stock, counted in the ways that the overview shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Totals {
    pub ok: i64,
    pub unknown: i64,
    pub watch: i64,
    pub exposed: i64,
    pub missing: i64,
    pub without_wine: i64,
}

pub async fn totals(conn: &mut Connection) -> Result<Totals> {
    let query = sqlx::query_as!(
        Totals,
        r#"SELECT coalesce(sum(bottles) FILTER (WHERE verdict = 'ok'), 0)::bigint AS "ok!",
             coalesce(sum(bottles) FILTER (WHERE verdict = 'unknown'), 0)::bigint AS "unknown!",
             coalesce(sum(bottles) FILTER (WHERE verdict = 'watch'), 0)::bigint AS "watch!",
             coalesce(sum(bottles) FILTER (WHERE verdict = 'exposed'), 0)::bigint AS "exposed!",
             coalesce(sum(bottles) FILTER (WHERE status = 'missing'), 0)::bigint AS "missing!",
             coalesce(sum(bottles) FILTER (WHERE NOT has_wine), 0)::bigint AS "without_wine!"
         FROM census WHERE status IN ('present', 'missing')"#
    );
    Ok(query.fetch_one(conn).await?)
}

/// How many bottles pass the filter, from the saved counts if they can tell.
pub async fn count(conn: &mut Connection, filter: &BottleFilter) -> Result<i64> {
    match quick_count(conn, filter).await? {
        Some(count) => Ok(count),
        None => bottles::count(conn, filter).await,
    }
}

/// `None` if the filter tests something that the counts are not split by.
pub async fn quick_count(conn: &mut Connection, filter: &BottleFilter) -> Result<Option<i64>> {
    let BottleFilter {
        verdict,
        zone,
        status,
        is_in_stock,
        wine: wine @ (None | Some(None)),
        lot: None,
        q: None,
        stayed: None,
        has_tag_trouble: false,
    } = filter
    else {
        return Ok(None);
    };
    let query = sqlx::query_scalar!(
        r#"SELECT coalesce(sum(bottles), 0)::bigint AS "count!" FROM census
         WHERE verdict = coalesce($1, verdict) AND status = coalesce($2, status)
             AND ($3::text IS NULL OR zone_id = (SELECT id FROM zones WHERE name = $3))
             AND NOT ($4 AND status IN ('sold', 'removed')) AND NOT ($5 AND has_wine)"#,
        verdict as _,
        status as _,
        zone.as_deref(),
        is_in_stock,
        wine.is_some(),
    );
    Ok(Some(query.fetch_one(conn).await?))
}
