//! How each reader is doing, kept in the database so that every instance can show it.

use serde::Serialize;
use utoipa::ToSchema;

use super::types::column;
use super::{Connection, Error, Result, Transaction};
use crate::domain::reader_status::ReaderStatus;
use crate::domain::units::InstanceId;

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Reader {
    pub name: String,
    /// The service that polls it.
    pub instance: String,
    #[serde(flatten)]
    pub status: ReaderStatus,
}

#[derive(Debug)]
pub struct StatusReport<'a> {
    pub reader: &'a str,
    pub status: ReaderStatus,
    /// Whether another instance is welcome to take the reader.
    pub is_offered: bool,
}

/// Reports about readers that `holder` no longer holds are ignored.
pub async fn save(
    conn: &mut Connection,
    holder: InstanceId,
    reports: &[StatusReport<'_>],
) -> Result<()> {
    // A status may quote whatever a reader sent, and jsonb cannot hold a NUL.
    let json =
        |status| serde_json::to_string(status).unwrap_or_default().replace(r"\u0000", r"\ufffd");
    sqlx::query!(
        "UPDATE readers r
         SET report = n.report::jsonb, last_read = greatest(r.last_read, n.last_read), is_offered = n.is_offered
         FROM unnest($1::text[], $2::text[], $3::timestamptz[], $4::boolean[]) AS n (name, report, last_read, is_offered)
         WHERE r.name = n.name AND holder = $5",
        column(reports, |report| report.reader) as _,
        &column(reports, |report| json(&report.status)),
        column(reports, |report| report.status.last_read) as _,
        &column(reports, |report| report.is_offered),
        holder.0,
    )
    .execute(conn)
    .await?;
    Ok(())
}

/// Every instance's readers, by name.
pub async fn all(conn: &mut Connection) -> Result<Vec<Reader>> {
    let query = sqlx::query!(
        r#"SELECT r.name, i.name AS instance, report, last_read, expires_at < now() AS "has_lapsed!"
         FROM readers r JOIN instances i ON i.id = holder ORDER BY r.name"#
    );
    let readers = query.fetch_all(conn).await?.into_iter().map(|row| {
        // The column has the last read by any instance, and the report only that by its holder.
        let status = ReaderStatus { last_read: row.last_read, ..row.report.unwrap_or_default() };
        let status = if row.has_lapsed { status.abandoned_by(&row.instance) } else { status };
        Reader { name: row.name, instance: row.instance, status }
    });
    Ok(readers.collect())
}

/// The instance that a reader was last leased to.
#[derive(Debug)]
pub struct Holder {
    pub name: String,
    pub is_running: bool,
}

pub async fn delete(tx: &mut Transaction<'_>, name: &str) -> Result<Holder> {
    let query = sqlx::query_as!(
        Holder,
        r#"DELETE FROM readers r USING instances i WHERE i.id = holder AND r.name = $1
         RETURNING i.name, expires_at >= now() AS "is_running!""#,
        name,
    );
    let holder = query.fetch_optional(&mut **tx).await?;
    holder.ok_or_else(|| Error::NotFound(format!("there is no reader {name:?}")))
}
