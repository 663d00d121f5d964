//! Staff's corrections to what sensors said. Samples stay as they were, and so does a withdrawn correction.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Cursor, Error, Limit, Page, Result};
use crate::exposure::Life;
use crate::tag::Epc;
use crate::units::{
    BottleId, CorrectionId, Period, Remark, SensorId, Temperature, Timestamp, ZoneId,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = CorrectionKind)]
pub enum Kind {
    /// A faulty sensor's samples do not count.
    Void,
    /// A sensor's samples are raised or lowered. Where two overlap, the newer applies.
    Offset,
    /// A gap does not count toward `unknown`.
    Vouch,
}

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Correction {
    pub id: CorrectionId,
    pub kind: Kind,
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

#[derive(Debug, Clone, Copy)]
pub enum Remedy {
    Void(SensorId),
    Offset(SensorId, Temperature),
    VouchForBottle(BottleId),
    VouchForZone(ZoneId),
}

/// Call it in a transaction.
pub async fn make(
    conn: &mut Connection,
    remedy: Remedy,
    period: Period,
    reason: &Remark,
    actor: &str,
) -> Result<Correction> {
    let (kind, sensor, add, zone) = match remedy {
        Remedy::Void(sensor) => (Kind::Void, Some(sensor), None, None),
        Remedy::Offset(sensor, add) => (Kind::Offset, Some(sensor), Some(add), None),
        Remedy::VouchForBottle(_) => (Kind::Vouch, None, None, None),
        Remedy::VouchForZone(zone) => (Kind::Vouch, None, None, Some(zone)),
    };
    let id: CorrectionId = sqlx::query_scalar(
        "INSERT INTO corrections (kind, sensor_id, add, zone_id, from_at, to_at, reason, made_by, newest_sample_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, (SELECT last_at FROM series WHERE sensor_id = $2)) RETURNING id",
    )
    .bind(kind)
    .bind(sensor)
    .bind(add)
    .bind(zone)
    .bind(period.from)
    .bind(period.to)
    .bind(reason)
    .bind(actor)
    .fetch_one(&mut *conn)
    .await?;
    match remedy {
        Remedy::Void(_) | Remedy::Offset(..) => {}
        Remedy::VouchForBottle(bottle) => {
            let query = sqlx::query(
                "INSERT INTO vouched_bottles (bottle_id, correction_id, from_at, to_at) VALUES ($1, $2, $3, $4)",
            );
            query
                .bind(bottle)
                .bind(id)
                .bind(period.from)
                .bind(period.to)
                .execute(&mut *conn)
                .await?;
        }
        Remedy::VouchForZone(zone) => vouch_for_residents(conn, id, zone, period).await?,
    }
    rejudge(conn, id).await?;
    get(conn, id).await
}

/// Each bottle is vouched for only while it was in the zone. An open watched stay counts as
/// lasting, since the gap may well be that its reader is down.
async fn vouch_for_residents(
    conn: &mut Connection,
    id: CorrectionId,
    zone: ZoneId,
    period: Period,
) -> Result<()> {
    let vouched = sqlx::query(
        "INSERT INTO vouched_bottles (bottle_id, correction_id, from_at, to_at)
         SELECT bottle_id, $1, from_at, to_at FROM (
             SELECT bottle_id, greatest(from_at, $3) AS from_at,
                 CASE WHEN is_open AND grace = 0 THEN $4 ELSE least(to_at, $4) END AS to_at
             FROM stays WHERE zone_id = $2
         ) part WHERE from_at < to_at",
    );
    if vouched
        .bind(id)
        .bind(zone)
        .bind(period.from)
        .bind(period.to)
        .execute(conn)
        .await?
        .rows_affected()
        == 0
    {
        return Err(Error::Invalid(
            "zone: no bottle was in this zone between `from` and `to`".into(),
        ));
    }
    Ok(())
}

/// Call it in a transaction.
pub async fn withdraw(
    conn: &mut Connection,
    id: CorrectionId,
    reason: &Remark,
    actor: &str,
) -> Result<Correction> {
    let withdrawn = sqlx::query(
        "UPDATE corrections SET withdrawn_at = now(), withdrawn_by = $2, withdrawal_reason = $3
         WHERE id = $1 AND withdrawn_at IS NULL",
    );
    let is_new =
        withdrawn.bind(id).bind(actor).bind(reason).execute(&mut *conn).await?.rows_affected() > 0;
    let correction = get(conn, id).await?;
    if !is_new {
        return Err(Error::Conflict(format!("correction {id} was withdrawn already")));
    }
    rejudge(conn, id).await?;
    Ok(correction)
}

async fn rejudge(conn: &mut Connection, id: CorrectionId) -> Result<()> {
    let (sensors, bottles): (Vec<SensorId>, Vec<BottleId>) = sqlx::query_as(
        "SELECT ARRAY(SELECT id FROM sensors WHERE id = c.sensor_id OR same_as = c.sensor_id),
             ARRAY(SELECT bottle_id FROM vouched_bottles WHERE correction_id = c.id)
         FROM corrections c WHERE id = $1",
    )
    .bind(id)
    .fetch_one(&mut *conn)
    .await?;
    changes::note(conn, Change::Sensors(&sensors)).await?;
    changes::note(conn, Change::Bottles(&bottles)).await
}

async fn get(conn: &mut Connection, id: CorrectionId) -> Result<Correction> {
    let next = Some(Cursor::after(id.0.saturating_add(1)));
    let newest = list(conn, None, Limit::default(), next).await?.items.into_iter().next();
    newest
        .filter(|found| found.id == id)
        .ok_or_else(|| Error::NotFound(format!("there is no correction {id}")))
}

/// Newest first: all of them, or those that concern one bottle or its sensors.
pub async fn list(
    conn: &mut Connection,
    concerning: Option<(BottleId, &Life)>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Correction>> {
    let sensors: Vec<_> =
        concerning.iter().flat_map(|(_, life)| &life.feeds).map(|feed| feed.sensor).collect();
    let corrections = sqlx::query_as(
        "SELECT c.*, c.sensor_id AS sensor, coalesce(s.name, upper(encode(s.epc, 'hex'))) AS sensor_name,
             z.name AS zone, nullif(from_at, $1) AS from, nullif(to_at, $2) AS to, add AS celsius,
             (SELECT epc FROM vouched_bottles JOIN bottles b ON b.id = bottle_id
              WHERE correction_id = c.id AND c.zone_id IS NULL LIMIT 1) AS bottle
         FROM corrections c LEFT JOIN sensors s ON s.id = c.sensor_id LEFT JOIN zones z ON z.id = c.zone_id
         WHERE c.id < $5 AND ($3::bigint IS NULL OR c.sensor_id = ANY($4)
             OR c.id IN (SELECT correction_id FROM vouched_bottles WHERE bottle_id = $3))
         ORDER BY c.id DESC LIMIT $6",
    )
    .bind(Timestamp::MIN)
    .bind(Timestamp::MAX)
    .bind(concerning.map(|(bottle, _)| bottle))
    .bind(sensors)
    .bind(cursor.map_or(i64::MAX, |cursor| cursor.0))
    .bind(limit.rows())
    .fetch_all(conn)
    .await?;
    Ok(Page::new(corrections, limit, |correction: &Correction| Cursor::after(correction.id.0)))
}
