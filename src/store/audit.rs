//! Who changed what.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{Connection, Cursor, Limit, Page, Result};
use crate::domain::units::Timestamp;

#[derive(Debug, Clone, Serialize, sqlx::FromRow, ToSchema)]
pub struct AuditEntry {
    pub id: i64,
    pub at: Timestamp,
    /// The user or key.
    pub actor: String,
    /// Such as `bottle.move`.
    pub action: String,
    pub detail: Value,
}

/// Call it in the transaction that makes the change.
pub async fn record(conn: &mut Connection, actor: &str, action: &str, detail: Value) -> Result<()> {
    let query = sqlx::query("INSERT INTO audit (actor, action, detail) VALUES ($1, $2, $3)");
    query.bind(actor).bind(action).bind(detail).execute(conn).await?;
    Ok(())
}

/// Newest first.
pub async fn list(
    conn: &mut Connection,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<AuditEntry>> {
    let entries = sqlx::query_as("SELECT * FROM audit WHERE id < $1 ORDER BY id DESC LIMIT $2")
        .bind(cursor.map_or(i64::MAX, |cursor| cursor.0))
        .bind(limit.rows())
        .fetch_all(conn)
        .await?;
    Ok(Page::new(entries, limit, |entry: &AuditEntry| Cursor::after(entry.id)))
}
