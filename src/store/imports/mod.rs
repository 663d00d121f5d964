//! Imported files: storing what was read from them, listing them, and undoing them.
//!
//! Call whatever writes in a transaction. A dry run is one that is not committed.

mod bottles;
mod catalogue;
pub mod stock_list;
pub mod temperatures;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sha2::{Digest as _, Sha256};
use utoipa::ToSchema;

use super::{Connection, Cursor, Error, Limit, Page, Result, audit};
use crate::domain::units::{ImportId, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ImportKind)]
pub enum Kind {
    Temperatures,
    Wines,
    Bottles,
}

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Import {
    pub id: ImportId,
    pub kind: Kind,
    /// What the temperatures are of, such as `lot "spring"`.
    pub target: Option<String>,
    /// What the import answered.
    pub report: Value,
    pub made_by: String,
    pub made_at: Timestamp,
    pub undone_by: Option<String>,
    pub undone_at: Option<Timestamp>,
    pub undo_reason: Option<String>,
}

/// Newest first.
pub async fn list(
    conn: &mut Connection,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Import>> {
    let imports = sqlx::query_as(
        "SELECT id, kind, target, report - 'skipped' AS report, made_by, made_at, undone_by, undone_at, undo_reason
         FROM imports WHERE id < $1 ORDER BY id DESC LIMIT $2",
    )
    .bind(cursor.map_or(i64::MAX, |cursor| cursor.0))
    .bind(limit.rows())
    .fetch_all(conn)
    .await?;
    Ok(Page::new(imports, limit, |import: &Import| Cursor::after(import.id.0)))
}

pub async fn get(conn: &mut Connection, id: ImportId) -> Result<Import> {
    let query = sqlx::query_as("SELECT * FROM imports WHERE id = $1").bind(id);
    let missing = || Error::NotFound(format!("there is no import {id}"));
    query.fetch_optional(conn).await?.ok_or_else(missing)
}

/// Takes back what an import did, but nothing that was done since. Undoing it again does nothing.
pub async fn undo(
    conn: &mut Connection,
    id: ImportId,
    actor: &str,
    reason: Option<&str>,
) -> Result<Import> {
    take_turn(conn).await?;
    let import = get(conn, id).await?;
    if import.undone_at.is_some() {
        return Ok(import);
    }
    let query = sqlx::query(
        "UPDATE imports SET undone_by = $2, undone_at = now(), undo_reason = $3 WHERE id = $1",
    );
    query.bind(id).bind(actor).bind(reason).execute(&mut *conn).await?;
    match import.kind {
        Kind::Temperatures => temperatures::undo(conn, id).await?,
        Kind::Wines | Kind::Bottles => stock_list::undo(conn, id).await?,
    }
    audit::record(conn, actor, "import.undo", json!({"import": id, "reason": reason})).await?;
    get(conn, id).await
}

/// Keeps the answer that the user gets, which is known only once the import is done.
pub async fn save_report(conn: &mut Connection, id: ImportId, report: Value) -> Result<()> {
    let query = sqlx::query("UPDATE imports SET report = $2 WHERE id = $1 AND report = '{}'");
    query.bind(id).bind(report).execute(conn).await?;
    Ok(())
}

/// Imports go one at a time, so that a file sent twice at once is stored once.
async fn take_turn(conn: &mut Connection) -> Result<()> {
    sqlx::query("LOCK TABLE imports IN EXCLUSIVE MODE").execute(conn).await?;
    Ok(())
}

fn digest(content: &impl Serialize) -> Vec<u8> {
    Sha256::digest(postcard::to_stdvec(content).expect("plain data always serialises")).to_vec()
}

async fn record(
    conn: &mut Connection,
    kind: Kind,
    target: Option<&str>,
    digest: &[u8],
    actor: &str,
) -> Result<ImportId> {
    let query = sqlx::query_scalar(
        "INSERT INTO imports (kind, target, digest, report, made_by) VALUES ($1, $2, $3, '{}', $4) RETURNING id",
    );
    let id = query.bind(kind).bind(target).bind(digest).bind(actor).fetch_one(&mut *conn).await?;
    audit::record(conn, actor, "import", json!({"import": id, "kind": kind, "target": target}))
        .await?;
    Ok(id)
}

fn already(id: ImportId) -> String {
    format!("The same data is already stored as import {id}, so nothing was changed.")
}
