//! What is known of each reader, kept where every instance can see it.

use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::types::Json;

use super::types::column;
use super::{Connection, Result};

#[derive(Debug, sqlx::FromRow)]
pub struct Report<T> {
    pub name: String,
    pub instance: String,
    pub report: Json<T>,
    /// Whether the instance that polled it has said nothing for 30 s.
    pub is_stale: bool,
}

pub async fn report(
    conn: &mut Connection,
    instance: &str,
    reports: &[(&str, impl Serialize)],
) -> Result<()> {
    // Whatever a reader sent may be quoted in a report, and jsonb cannot hold a NUL.
    let json =
        |report| serde_json::to_string(report).unwrap_or_default().replace(r"\u0000", r"\ufffd");
    sqlx::query(
        "INSERT INTO readers (name, report, instance, reported_at)
         SELECT name, report::jsonb, $3, now() FROM unnest($1::text[], $2::text[]) AS n (name, report)
         ON CONFLICT (name) DO UPDATE SET report = excluded.report, instance = $3, reported_at = now()",
    )
    .bind(column(reports, |(name, _)| *name))
    .bind(column(reports, |(_, report)| json(report)))
    .bind(instance)
    .execute(conn)
    .await?;
    Ok(())
}

/// Forgets the readers that `instance` used to poll and has been told to no longer.
pub async fn keep_only(conn: &mut Connection, instance: &str, names: &[&str]) -> Result<()> {
    let query = sqlx::query("DELETE FROM readers WHERE instance = $1 AND name <> ALL($2)");
    query.bind(instance).bind(names).execute(conn).await?;
    Ok(())
}

pub async fn list<T: DeserializeOwned + Send + Unpin + 'static>(
    conn: &mut Connection,
) -> Result<Vec<Report<T>>> {
    let query = sqlx::query_as(
        "SELECT name, instance, report, reported_at < now() - interval '30 seconds' AS is_stale
         FROM readers ORDER BY name",
    );
    Ok(query.fetch_all(conn).await?)
}
