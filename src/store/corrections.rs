//! Staff's corrections to what sensors said. Samples stay as they were, and a correction that is
//! withdrawn is kept.

use std::collections::HashMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::types::column;
use super::{Connection, Cursor, Error, Limit, Page, Result, Transaction};
use crate::domain::corrections::{CorrectionKind, NewCorrection, SampleCorrection};
use crate::domain::exposure::Evidence;
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, CorrectionId, Period, SensorId, Temperature, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Correction {
    pub id: CorrectionId,
    pub kind: CorrectionKind,
    pub sensor: Option<SensorId>,
    pub sensor_name: Option<String>,
    /// The bottle vouched for.
    pub bottle: Option<Epc>,
    /// The zone whose bottles are vouched for.
    pub zone: Option<String>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    /// What an offset adds.
    pub celsius: Option<Temperature>,
    pub reason: String,
    pub made_by: String,
    pub made_at: Timestamp,
    pub withdrawn_by: Option<String>,
    pub withdrawn_at: Option<Timestamp>,
    pub withdrawal_reason: Option<String>,
}

pub async fn insert(
    tx: &mut Transaction<'_>,
    new: NewCorrection,
    period: Period,
    reason: &str,
    actor: &str,
) -> Result<CorrectionId> {
    let (kind, sensor, add, zone) = match new {
        NewCorrection::Void(sensor) => (CorrectionKind::Void, Some(sensor), None, None),
        NewCorrection::Offset(sensor, add) => {
            (CorrectionKind::Offset, Some(sensor), Some(add), None)
        }
        NewCorrection::Retire(sensor) => (CorrectionKind::Retire, Some(sensor), None, None),
        NewCorrection::VouchForBottle(_) => (CorrectionKind::Vouch, None, None, None),
        NewCorrection::VouchForZone(zone) => (CorrectionKind::Vouch, None, None, Some(zone)),
    };
    let id = sqlx::query_scalar!(
        "INSERT INTO corrections (kind, sensor_id, add, zone_id, from_at, to_at, reason, made_by, newest_sample_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, (SELECT last_at FROM series_heads(ARRAY[$2::bigint]))) RETURNING id",
        kind as _,
        sensor as _,
        add as _,
        zone as _,
        period.from,
        period.to,
        reason,
        actor,
    )
    .fetch_one(&mut **tx)
    .await?;
    if let NewCorrection::VouchForBottle(bottle) = new {
        let query = sqlx::query!(
            "INSERT INTO vouched_bottles (bottle_id, correction_id, from_at, to_at) VALUES ($1, $2, $3, $4)",
            bottle.0,
            id.0,
            period.from,
            period.to,
        );
        query.execute(&mut **tx).await?;
    }
    note_change(tx, id).await?;
    Ok(id)
}

/// Ends the retired sensor's voids and offsets that have no end, after its last sample.
pub async fn end_open_ones(tx: &mut Transaction<'_>, retirement: CorrectionId) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE corrections c SET ended_by = r.id, to_at = greatest(
             r.from_at, c.from_at + interval '1 second',
             (SELECT last_at + interval '1 second' FROM series_heads(ARRAY[r.sensor_id]))
         )
         FROM corrections r
         WHERE r.id = $1 AND c.sensor_id = r.sensor_id AND c.kind IN ('void', 'offset') AND c.to_at = $2
             AND c.withdrawn_at IS NULL",
        retirement.0,
        Timestamp::MAX,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Returns false if it was withdrawn already, or does not exist. Withdrawing a retirement also
/// reopens the corrections that it ended.
pub async fn withdraw(
    tx: &mut Transaction<'_>,
    id: CorrectionId,
    reason: &str,
    actor: &str,
) -> Result<bool> {
    let withdraw = sqlx::query!(
        "UPDATE corrections SET withdrawn_at = now(), withdrawn_by = $2, withdrawal_reason = $3
         WHERE id = $1 AND withdrawn_at IS NULL",
        id.0,
        actor,
        reason,
    );
    if withdraw.execute(&mut **tx).await?.rows_affected() == 0 {
        return Ok(false);
    }
    let reopen = sqlx::query!(
        "UPDATE corrections SET to_at = $2, ended_by = NULL WHERE ended_by = $1",
        id.0,
        Timestamp::MAX,
    );
    reopen.execute(&mut **tx).await?;
    note_change(tx, id).await?;
    Ok(true)
}

/// Queues whatever the correction applies to, so that its bottles are judged again.
async fn note_change(tx: &mut Transaction<'_>, id: CorrectionId) -> Result<()> {
    let touched = sqlx::query!(
        r#"SELECT ARRAY(SELECT id FROM sensors WHERE id = c.sensor_id OR same_as = c.sensor_id) AS "sensors!: Vec<SensorId>",
             ARRAY(SELECT bottle_id FROM vouched_bottles WHERE correction_id = c.id) AS "bottles!: Vec<BottleId>", zone_id
         FROM corrections c WHERE id = $1"#,
        id.0,
    )
    .fetch_one(&mut **tx)
    .await?;
    changes::note(tx, Change::Sensors(&touched.sensors)).await?;
    changes::note(tx, Change::Zones(touched.zone_id.as_slice())).await?;
    changes::note(tx, Change::Bottles(&touched.bottles)).await
}

#[derive(Debug)]
pub struct CalibratedSeries {
    pub id: SensorId,
    /// Whether the offset is that of an earlier export of the same logger.
    pub is_later_export: bool,
}

/// The series with an offset that is in force at some time from `since` on.
pub async fn calibrated_series(
    conn: &mut Connection,
    since: Timestamp,
) -> Result<Vec<CalibratedSeries>> {
    let query = sqlx::query_as!(
        CalibratedSeries,
        r#"WITH offsets AS (
             SELECT DISTINCT sensor_id FROM corrections WHERE kind = 'offset' AND withdrawn_at IS NULL AND to_at > $1
         )
         SELECT sensor_id AS "id!: SensorId", false AS "is_later_export!" FROM offsets
         UNION ALL SELECT id, true FROM sensors WHERE same_as = ANY(ARRAY(TABLE offsets))"#,
        since,
    );
    Ok(query.fetch_all(conn).await?)
}

/// The voids and offsets in force for each of these sensors, newest first.
pub async fn of_sensors(
    conn: &mut Connection,
    sensors: &[SensorId],
) -> Result<HashMap<SensorId, Vec<SampleCorrection>>> {
    let query = sqlx::query!(
        r#"SELECT sensor_id AS "sensor_id!", from_at, to_at, add FROM corrections
         WHERE sensor_id = ANY($1) AND withdrawn_at IS NULL AND kind IN ('void', 'offset') ORDER BY id DESC"#,
        sensors as _,
    );
    let mut by_sensor: HashMap<_, Vec<_>> = HashMap::new();
    for row in query.fetch_all(conn).await? {
        let period = Period { from: row.from_at, to: row.to_at };
        by_sensor.entry(row.sensor_id).or_default().push(SampleCorrection { period, add: row.add });
    }
    Ok(by_sensor)
}

pub async fn get(conn: &mut Connection, id: CorrectionId) -> Result<Correction> {
    let next = Some(Cursor::after(id.0.saturating_add(1)));
    let newest = list(conn, None, Limit::default(), next).await?.items.into_iter().next();
    newest
        .filter(|found| found.id == id)
        .ok_or_else(|| Error::NotFound(format!("there is no correction {id}")))
}

/// Newest first: all of them, or those that concern one bottle or its sensors.
pub async fn list(
    conn: &mut Connection,
    concerning: Option<(BottleId, &Evidence)>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Correction>> {
    let sensors = concerning.map(|(_, evidence)| column(&evidence.feeds, |feed| feed.sensor.id));
    let vouches = concerning.map(|(_, evidence)| column(&evidence.vouches, |vouch| vouch.id));
    let corrections = sqlx::query_as!(
        Correction,
        r#"SELECT c.id AS "id!", c.kind AS "kind!", c.sensor_id AS sensor, coalesce(s.name, upper(encode(s.epc, 'hex'))) AS sensor_name,
             z.name AS "zone?: String", nullif(from_at, $1) AS from, nullif(to_at, $2) AS to, add AS celsius,
             reason AS "reason!", made_by AS "made_by!", made_at AS "made_at!", withdrawn_by, withdrawn_at, withdrawal_reason,
             (SELECT epc FROM vouched_bottles JOIN bottles b ON b.id = bottle_id
              WHERE correction_id = c.id AND c.zone_id IS NULL LIMIT 1) AS "bottle: Epc"
         FROM corrections c LEFT JOIN sensors s ON s.id = c.sensor_id LEFT JOIN zones z ON z.id = c.zone_id
         WHERE c.id < $5 AND ($3::bigint IS NULL OR c.sensor_id = ANY($4) OR c.id = ANY($7)
             OR c.id IN (SELECT correction_id FROM vouched_bottles WHERE bottle_id = $3)
             OR c.withdrawn_at IS NOT NULL AND c.zone_id IN (
                 SELECT zone_id FROM stays s WHERE bottle_id = $3 AND s.from_at < c.to_at AND next_at > c.from_at
             ))
         ORDER BY c.id DESC LIMIT $6"#,
        Timestamp::MIN,
        Timestamp::MAX,
        concerning.map(|(bottle, _)| bottle.0),
        sensors as _,
        Cursor::below(cursor),
        limit.rows(),
        vouches as _,
    )
    .fetch_all(conn)
    .await?;
    Ok(Page::new(corrections, limit, |correction| Cursor::after(correction.id.0)))
}
