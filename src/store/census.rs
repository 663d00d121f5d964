//! How many bottles there are of each zone, status and verdict.
//!
//! A small cellar is counted whenever somebody asks. Counting a million bottles takes about a second,
//! so the judge does that now and then, and the view `census` gives its result.

use super::bottles::Filter;
use super::{Connection, Result};

/// Up to this many bottles are counted in a few milliseconds.
const SMALL_CELLAR: i64 = 5_000;

/// Call it in a transaction.
pub(super) async fn take(conn: &mut Connection) -> Result<()> {
    // Here both tables are read whole, which a merge join does best.
    let prepare = "SET LOCAL enable_mergejoin = on; DELETE FROM saved_census";
    sqlx::raw_sql(prepare).execute(&mut *conn).await?;
    let query = sqlx::query(
        "INSERT INTO saved_census SELECT *, now() FROM live_census WHERE (SELECT max(id) FROM bottles) > $1",
    );
    query.bind(SMALL_CELLAR).execute(conn).await?;
    Ok(())
}

/// The bottles in stock, counted in the ways that the overview shows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::FromRow)]
pub struct Totals {
    pub ok: i64,
    pub unknown: i64,
    pub watch: i64,
    pub exposed: i64,
    pub missing: i64,
    pub without_wine: i64,
}

pub async fn totals(conn: &mut Connection) -> Result<Totals> {
    let query = sqlx::query_as(
        "SELECT coalesce(sum(bottles) FILTER (WHERE verdict = 'ok'), 0)::bigint AS ok,
             coalesce(sum(bottles) FILTER (WHERE verdict = 'unknown'), 0)::bigint AS unknown,
             coalesce(sum(bottles) FILTER (WHERE verdict = 'watch'), 0)::bigint AS watch,
             coalesce(sum(bottles) FILTER (WHERE verdict = 'exposed'), 0)::bigint AS exposed,
             coalesce(sum(bottles) FILTER (WHERE status = 'missing'), 0)::bigint AS missing,
             coalesce(sum(bottles) FILTER (WHERE NOT has_wine), 0)::bigint AS without_wine
         FROM census WHERE status IN ('present', 'missing')",
    );
    Ok(query.fetch_one(conn).await?)
}

/// `None` if the filter asks what a census does not record.
pub async fn count(conn: &mut Connection, filter: &Filter) -> Result<Option<i64>> {
    let Filter {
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
    let query = sqlx::query_scalar(
        "SELECT coalesce(sum(bottles), 0)::bigint FROM census
         WHERE verdict = coalesce($1, verdict) AND status = coalesce($2, status)
             AND ($3::text IS NULL OR zone_id = (SELECT id FROM zones WHERE name = $3))
             AND NOT ($4 AND status IN ('sold', 'removed')) AND NOT ($5 AND has_wine)",
    );
    let query = query.bind(verdict).bind(status).bind(zone).bind(is_in_stock).bind(wine.is_some());
    Ok(Some(query.fetch_one(conn).await?))
}
