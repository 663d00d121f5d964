//! The pages of zones' histories. A page says what it was worked out from, so any may be loaded, and
//! the last to be saved wins.

use std::sync::Arc;

use super::types::column;
use super::{Connection, Result};
use crate::domain::summaries::{PolicyDigest, ZonePage};
use crate::domain::units::ZoneId;

/// The pages of a zone that may be right under this policy.
pub async fn load(
    conn: &mut Connection,
    zone: ZoneId,
    policy: PolicyDigest,
) -> Result<Vec<Arc<ZonePage>>> {
    // A page of another policy is of use too, for the days in which nothing happened.
    let query = sqlx::query_scalar!(
        "SELECT data FROM (
             SELECT data, policy, rank() OVER (PARTITION BY from_at, policy = '' ORDER BY policy = $2 DESC, policy)
             FROM zone_summaries WHERE zone_id = $1
         ) pages WHERE rank = 1",
        zone.0,
        policy.bytes(),
    );
    let rows = query.fetch_all(conn).await?;
    let decode = |data: Vec<u8>| ZonePage::decode(&data).map(Arc::new);
    Ok(tokio::task::block_in_place(|| rows.into_iter().filter_map(decode).collect()))
}

/// The pages must be of one history.
pub async fn save(conn: &mut Connection, zone: ZoneId, pages: &[Arc<ZonePage>]) -> Result<()> {
    if pages.is_empty() {
        return Ok(());
    }
    let policy = |page: &Arc<ZonePage>| page.policy().map(|it| it.bytes().to_vec());
    sqlx::query!(
        "INSERT INTO zone_summaries (zone_id, from_at, policy, data)
         SELECT $1, * FROM unnest($2::timestamptz[], $3::bytea[], $4::bytea[])
         ON CONFLICT (zone_id, from_at, policy) DO UPDATE SET data = excluded.data",
        zone.0,
        column(pages, |page| page.period().from),
        &column(pages, |page| policy(page).unwrap_or_default()),
        &column(pages, |page| page.encode()),
    )
    .execute(conn)
    .await?;
    Ok(())
}

/// Deletes the pages that are right only under some other policy than these.
pub async fn keep_only(conn: &mut Connection, policies: &[PolicyDigest]) -> Result<()> {
    let query = sqlx::query!(
        "DELETE FROM zone_summaries WHERE policy <> '' AND policy <> ALL($1)",
        column(policies, PolicyDigest::bytes) as _,
    );
    query.execute(conn).await?;
    Ok(())
}
