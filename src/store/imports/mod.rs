//! The list of imported files. The submodules record what each import changed, so that it can be
//! undone.

pub mod bottles;
pub mod mappings;
pub mod sensors;
pub mod wines;

use serde::Serialize;
use serde_json::Value;
use sha2::{Digest as _, Sha256};
use utoipa::ToSchema;

use super::{Connection, Cursor, Error, Limit, Page, Result, Transaction};
use crate::domain::imports::ImportKind;
use crate::domain::units::{ImportId, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Import {
    pub id: ImportId,
    pub kind: ImportKind,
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

/// A hash of what an import stores, by which the same data is recognised in another file.
#[derive(Debug)]
pub struct Digest(Vec<u8>);

impl Digest {
    pub fn of(content: &impl Serialize) -> Self {
        let bytes = postcard::to_stdvec(content).expect("plain data always serialises");
        Self(Sha256::digest(bytes).to_vec())
    }
}

/// Newest first. The reports leave out their skipped rows.
pub async fn list(
    conn: &mut Connection,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Import>> {
    let query = sqlx::query_as!(
        Import,
        r#"SELECT id, kind, target, report - 'skipped' AS "report!", made_by, made_at, undone_by, undone_at, undo_reason
         FROM imports WHERE id < $1 ORDER BY id DESC LIMIT $2"#,
        Cursor::below(cursor),
        limit.rows(),
    );
    Ok(Page::new(query.fetch_all(conn).await?, limit, |import| Cursor::after(import.id.0)))
}

pub async fn get(conn: &mut Connection, id: ImportId) -> Result<Import> {
    let query = sqlx::query_as!(
        Import,
        "SELECT id, kind, target, report, made_by, made_at, undone_by, undone_at, undo_reason FROM imports WHERE id = $1",
        id.0,
    );
    let missing = || Error::NotFound(format!("there is no import {id}"));
    query.fetch_optional(conn).await?.ok_or_else(missing)
}

/// Makes other imports wait until the transaction ends, so that a file which is sent twice at once
/// is stored once.
pub async fn lock(tx: &mut Transaction<'_>) -> Result<()> {
    sqlx::query!("LOCK TABLE imports IN EXCLUSIVE MODE").execute(&mut **tx).await?;
    Ok(())
}

/// An import of the same data that has not been undone.
pub async fn find_same(conn: &mut Connection, digest: &Digest) -> Result<Option<ImportId>> {
    let query = sqlx::query_scalar!(
        "SELECT id FROM imports WHERE digest = $1 AND undone_at IS NULL",
        digest.0,
    );
    Ok(query.fetch_optional(conn).await?)
}

/// Its report is empty until [`save_report`].
pub async fn insert(
    tx: &mut Transaction<'_>,
    kind: ImportKind,
    target: Option<&str>,
    digest: &Digest,
    actor: &str,
) -> Result<ImportId> {
    let query = sqlx::query_scalar!(
        "INSERT INTO imports (kind, target, digest, report, made_by) VALUES ($1, $2, $3, '{}', $4) RETURNING id",
        kind as _,
        target,
        digest.0,
        actor,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

/// Keeps the answer that the user gets. An import that has a report already keeps that one.
pub async fn save_report(tx: &mut Transaction<'_>, id: ImportId, report: Value) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE imports SET report = $2 WHERE id = $1 AND report = '{}'",
        id.0,
        report
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

pub async fn mark_undone(
    tx: &mut Transaction<'_>,
    id: ImportId,
    actor: &str,
    reason: Option<&str>,
) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE imports SET undone_by = $2, undone_at = now(), undo_reason = $3 WHERE id = $1",
        id.0,
        actor,
        reason,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}
