//! What lies on each till's antenna, and what its reader found out about it.

use sqlx::types::Json;

use super::events::{self, Event, EventKind};
use super::{Connection, Result, Transaction};
use crate::domain::reports::{TillFinding, TillReport};
use crate::domain::tag::Epc;
use crate::domain::units::ZoneId;

/// Ignores a report that is older than the stored one. Publishes an event if anything has changed.
pub async fn save(tx: &mut Transaction<'_>, zone: ZoneId, report: &TillReport) -> Result<()> {
    let TillReport { zone: name, reader, epcs, findings, at, valid_until } = report;
    let has_changed = sqlx::query_scalar!(
        r#"WITH before AS (SELECT epcs, findings FROM till_tags WHERE zone_id = $1 AND reader = $2 AND valid_until >= now())
         INSERT INTO till_tags AS t (zone_id, reader, epcs, heard_at, valid_until, findings) VALUES ($1, $2, $3, $4, $5, $6)
         ON CONFLICT (zone_id, reader) DO UPDATE SET epcs = $3, heard_at = $4, valid_until = $5, findings = $6
             WHERE t.heard_at <= $4
         RETURNING NOT EXISTS (SELECT FROM before b WHERE b.epcs = $3 AND b.findings = $6) AS "has_changed!""#,
        zone.0,
        reader,
        epcs as _,
        *at,
        *valid_until,
        Json(findings) as _,
    )
    .fetch_optional(&mut **tx)
    .await?;
    if has_changed == Some(true) {
        events::publish(tx, Event::about(EventKind::Till, epcs.clone()).at(name)).await?;
    }
    Ok(())
}

/// The stoppers on a till's antenna, or `None` if no reader is listening there.
pub async fn contents(conn: &mut Connection, zone: ZoneId) -> Result<Option<Vec<Epc>>> {
    let query = sqlx::query_scalar!(
        r#"WITH live AS (SELECT epcs FROM till_tags WHERE zone_id = $1 AND valid_until >= now())
         SELECT ARRAY(
             SELECT DISTINCT heard FROM live, unnest(epcs) AS heard
             WHERE NOT EXISTS (SELECT FROM sensors WHERE epc = heard AND bottle_id IS NULL) ORDER BY heard
         ) AS "epcs!: Vec<Epc>"
         WHERE EXISTS (SELECT FROM live)"#,
        zone.0,
    );
    Ok(query.fetch_optional(conn).await?)
}

/// What the readers that are listening have found, at every till.
pub async fn findings(conn: &mut Connection) -> Result<Vec<TillFinding>> {
    let query = sqlx::query_scalar!(
        r#"SELECT findings AS "findings: Json<Vec<TillFinding>>" FROM till_tags WHERE valid_until >= now()"#
    );
    let by_reader = query.fetch_all(conn).await?;
    Ok(by_reader.into_iter().flat_map(|Json(findings)| findings).collect())
}
