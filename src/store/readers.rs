//! What is known of each reader, kept where every instance can see it.

use serde::Serialize;
use sqlx::types::Json;
use utoipa::ToSchema;

use super::leases::InstanceId;
use super::types::column;
use super::{Connection, Error, Result, audit};
use crate::domain::reader_status::{ReaderState, ReaderStatus};
use crate::domain::units::Timestamp;

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Reader {
    pub name: String,
    /// The service that polls it.
    pub instance: String,
    #[serde(flatten)]
    pub status: ReaderStatus,
}

#[derive(Debug, sqlx::FromRow)]
struct Row {
    name: String,
    instance: String,
    /// `None` until its first holder has spoken.
    report: Option<Json<ReaderStatus>>,
    /// By any instance.
    last_read: Option<Timestamp>,
    /// Whether its holder's lease has lapsed.
    is_stale: bool,
}

#[derive(Debug)]
pub struct News<'a, T> {
    pub reader: &'a str,
    pub report: T,
    pub last_read: Option<Timestamp>,
    /// Whether another instance is welcome to try it.
    pub is_offered: bool,
}

/// News of a reader that `holder` no longer holds is ignored.
pub async fn report(
    conn: &mut Connection,
    holder: InstanceId,
    news: &[News<'_, impl Serialize>],
) -> Result<()> {
    // Whatever a reader sent may be quoted in a report, and jsonb cannot hold a NUL.
    let json =
        |report| serde_json::to_string(report).unwrap_or_default().replace(r"\u0000", r"\ufffd");
    sqlx::query(
        "UPDATE readers r
         SET report = n.report::jsonb, last_read = greatest(r.last_read, n.last_read), is_offered = n.is_offered
         FROM unnest($1::text[], $2::text[], $3::timestamptz[], $4::boolean[]) AS n (name, report, last_read, is_offered)
         WHERE r.name = n.name AND holder = $5",
    )
    .bind(column(news, |news| news.reader))
    .bind(column(news, |news| json(&news.report)))
    .bind(column(news, |news| news.last_read))
    .bind(column(news, |news| news.is_offered))
    .bind(holder)
    .execute(conn)
    .await?;
    Ok(())
}

/// Every instance's readers, by name.
pub async fn all(conn: &mut Connection) -> Result<Vec<Reader>> {
    let query = sqlx::query_as(
        "SELECT r.name, i.name AS instance, report, last_read, expires_at < now() AS is_stale
         FROM readers r JOIN instances i ON i.id = holder ORDER BY r.name",
    );
    let reader = |Row { name, instance, report, last_read, is_stale }| {
        let mut status = ReaderStatus { last_read, ..report.unwrap_or_default().0 };
        if is_stale {
            status.state = ReaderState::Offline;
            status.error = Some(format!(
                "The service that polls it, on {instance}, is not running or cannot reach the database."
            ));
        }
        Reader { name, instance, status }
    };
    Ok(query.fetch_all(conn).await?.into_iter().map(reader).collect())
}

/// Refuses a reader that a running instance holds. Call it in a transaction.
pub async fn forget(conn: &mut Connection, name: &str, actor: &str) -> Result<()> {
    let query = sqlx::query_as(
        "DELETE FROM readers r USING instances i WHERE i.id = holder AND r.name = $1
         RETURNING i.name, expires_at >= now()",
    );
    match query.bind(name).fetch_optional(&mut *conn).await? {
        None::<(String, bool)> => Err(Error::NotFound(format!("there is no reader {name:?}"))),
        Some((instance, true)) => Err(Error::Conflict(format!(
            "the service on {instance} polls {name:?}; take it out of that service's configuration"
        ))),
        Some(_) => {
            audit::record(conn, actor, "reader.forget", serde_json::json!({"name": name})).await
        }
    }
}
