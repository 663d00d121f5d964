//! Records and lists the audit trail: who changed what, and when.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{Connection, Cursor, Limit, Page, Result, Transaction};
use crate::domain::units::Timestamp;

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct AuditEntry {
    pub id: i64,
    pub at: Timestamp,
    /// The user or key.
    pub actor: String,
    /// Such as `bottle.move`.
    pub action: String,
    pub detail: Value,
}

pub async fn record(
    tx: &mut Transaction<'_>,
    actor: &str,
    action: &str,
    detail: Value,
) -> Result<()> {
    let query = sqlx::query!(
        "INSERT INTO audit (actor, action, detail) VALUES ($1, $2, $3)",
        actor,
        action,
        detail,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Newest first.
pub async fn list(
    conn: &mut Connection,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<AuditEntry>> {
    let query = sqlx::query_as!(
        AuditEntry,
        "SELECT id, at, actor, action, detail FROM audit WHERE id < $1 ORDER BY id DESC LIMIT $2",
        Cursor::below(cursor),
        limit.rows(),
    );
    Ok(Page::new(query.fetch_all(conn).await?, limit, |entry| Cursor::after(entry.id)))
}
