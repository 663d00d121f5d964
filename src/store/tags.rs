//! Tags by their EPCs: their sensors and bottles, the chips that they are bound to, and how far each
//! logger's memory has been stored.

use std::collections::HashMap;

use sqlx::types::Json;

use super::events::{self, Event, EventKind};
use super::types::column;
use super::{Connection, Result, Transaction, plans};
use crate::domain::known_tags::KnownTag;
use crate::domain::reports::{ChipReport, ChipSeen};
use crate::domain::tag::{Epc, LogPosition, Tid};
use crate::domain::units::WineId;

/// Stays the same for as long as every EPC goes on naming the same sensor.
///
/// It changes when a trigger sees an EPC lose its sensor, and whenever the database may have been
/// put back to an earlier state: by a restart, by a crash, which resets Postgres's statistics, or by
/// a restore, which gives the table a new file. It also changes each day, so that a cache which is
/// emptied by it makes room for new bottles.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TagsVersion(String);

pub async fn version(conn: &mut Connection) -> Result<TagsVersion> {
    let query = sqlx::query_scalar!(
        r#"SELECT concat_ws(' ', (SELECT value FROM settings WHERE name = 'tags'),
             pg_postmaster_start_time(), pg_stat_get_bgwriter_stat_reset_time(),
             pg_relation_filenode('sensors'), current_date) AS "version!""#
    );
    Ok(TagsVersion(query.fetch_one(conn).await?))
}

/// Those of these tags that are known.
pub async fn find(conn: &mut Connection, epcs: &[&Epc]) -> Result<Vec<KnownTag>> {
    if epcs.is_empty() {
        return Ok(Vec::new());
    }
    let query = sqlx::query_as!(
        KnownTag,
        r#"SELECT epc AS "epc!", id AS sensor, bottle_id AS bottle, set_aside_bottle_id AS set_aside_bottle,
             fitted_at, retired_at, tid
         FROM sensors WHERE epc = ANY($1)"#,
        epcs as _,
    );
    Ok(query.fetch_all(conn).await?)
}

/// The same as [`find`], but nobody else can change these tags until the transaction ends.
pub async fn lock(tx: &mut Transaction<'_>, epcs: &[&Epc]) -> Result<Vec<KnownTag>> {
    let query = sqlx::query_as!(
        KnownTag,
        r#"SELECT epc AS "epc!", id AS sensor, bottle_id AS bottle, set_aside_bottle_id AS set_aside_bottle,
             fitted_at, retired_at, tid
         FROM sensors WHERE epc = ANY($1) ORDER BY epc FOR NO KEY UPDATE"#,
        epcs as _,
    );
    Ok(query.fetch_all(&mut **tx).await?)
}

/// Gives each of these new tags a sensor and a bottle, of its wine in `wines` or else the one that
/// has its GTIN. Hold [`Lock::NewTags`](crate::postgres::Lock).
pub async fn create_bottles(
    tx: &mut Transaction<'_>,
    epcs: &[&Epc],
    wines: &HashMap<&Epc, WineId>,
) -> Result<()> {
    plans::prepare_for(tx, epcs.len()).await?;
    sqlx::query!(
        "WITH new AS (
             INSERT INTO bottles (epc, uri, gtin, serial, wine_id)
             SELECT n.epc, n.uri, n.gtin, n.serial, coalesce(n.wine_id, wines.id)
             FROM unnest($1::bytea[], $2::text[], $3::text[], $4::text[], $5::bigint[]) AS n (epc, uri, gtin, serial, wine_id)
             LEFT JOIN wines USING (gtin) ORDER BY n.epc
             RETURNING id, epc
         ), unjudged AS (INSERT INTO verdicts (bottle_id) SELECT id FROM new)
         INSERT INTO sensors (epc, bottle_id) SELECT epc, id FROM new",
        epcs as _,
        column(epcs, |epc| epc.uri()) as _,
        column(epcs, |epc| epc.gtin().map(|gtin| gtin.to_string())) as _,
        column(epcs, |epc| epc.serial()) as _,
        column(epcs, |epc| wines.get(epc).copied()) as _,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// Binds each report's EPC to its chip, and saves what the chip said about itself.
pub async fn save_chips(tx: &mut Transaction<'_>, chips: &[ChipReport]) -> Result<()> {
    sqlx::query!(
        "UPDATE sensors s SET tid = n.tid, chip = n.chip, is_logger = n.is_logger, conditions = coalesce(n.conditions, s.conditions)
         FROM (
             SELECT epc, tid, chip, is_logger,
                 CASE WHEN conditions IS NOT NULL THEN ARRAY(SELECT jsonb_array_elements_text(conditions)) END AS conditions
             FROM unnest($1::bytea[], $2::bytea[], $3::text[], $4::boolean[], $5::jsonb[]) AS n (epc, tid, chip, is_logger, conditions)
         ) n
         WHERE s.epc = n.epc AND (s.tid, s.chip, s.is_logger, s.conditions)
             IS DISTINCT FROM (n.tid, n.chip, n.is_logger, coalesce(n.conditions, s.conditions))",
        column(chips, |chip| &chip.identity.epc) as _,
        column(chips, |chip| &chip.identity.tid) as _,
        column(chips, |chip| chip.identity.chip.as_deref()) as _,
        &column(chips, |chip| chip.identity.is_logger),
        column(chips, |chip| chip.conditions.as_ref().map(Json)) as _,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// Marks each chip's EPC as a suspected clone. A chip that was seen before staff last cleared the
/// mark does not set it again.
pub async fn mark_clones(tx: &mut Transaction<'_>, clones: &[ChipSeen<'_>]) -> Result<()> {
    if clones.is_empty() {
        return Ok(());
    }
    let marked = sqlx::query_scalar!(
        r#"UPDATE sensors s SET clone_tid = n.tid, clone_seen_at = n.at
         FROM unnest($1::bytea[], $2::bytea[], $3::timestamptz[]) AS n (epc, tid, at)
         WHERE s.epc = n.epc AND s.clone_tid IS NULL AND (s.clone_seen_at IS NULL OR s.clone_seen_at < n.at)
         RETURNING s.epc AS "epc!""#,
        column(clones, |chip| chip.epc) as _,
        column(clones, |chip| chip.tid) as _,
        column(clones, |chip| chip.at),
    )
    .fetch_all(&mut **tx)
    .await?;
    if !marked.is_empty() {
        events::publish(tx, Event::about(EventKind::Clone, marked)).await?;
    }
    Ok(())
}

pub async fn log_positions(
    conn: &mut Connection,
    tids: &[&Tid],
) -> Result<HashMap<Tid, LogPosition>> {
    let query = sqlx::query!(
        "SELECT tid, armed_at, clock_offset, next FROM log_positions WHERE tid = ANY($1)",
        tids as _,
    );
    let positions = query.fetch_all(conn).await?.into_iter().map(|row| {
        let next = row.next as u32;
        (row.tid, LogPosition { armed_at: row.armed_at, clock_offset: row.clock_offset, next })
    });
    Ok(positions.collect())
}

pub async fn save_log_positions(
    tx: &mut Transaction<'_>,
    positions: &[(Tid, LogPosition)],
) -> Result<()> {
    for (tid, LogPosition { armed_at, clock_offset, next }) in positions {
        sqlx::query!(
            "INSERT INTO log_positions (tid, armed_at, clock_offset, next) VALUES ($1, $2, $3, $4)
             ON CONFLICT (tid) DO UPDATE SET armed_at = $2, clock_offset = $3, next = $4",
            tid.bytes(),
            *armed_at,
            clock_offset.0,
            i64::from(*next),
        )
        .execute(&mut **tx)
        .await?;
    }
    Ok(())
}
