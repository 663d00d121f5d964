//! Staff's corrections to what sensors said. Samples stay as they were, and so does a withdrawn correction.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::types::column;
use super::{Connection, Cursor, Error, Limit, Page, Result};
use crate::domain::exposure::Life;
use crate::domain::tag::Epc;
use crate::domain::units::{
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
    /// A sensor is out of use from now. Its last sample stops counting, and its voids and offsets
    /// that had no end stop too, so that a successor can take its name.
    Retire,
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
pub enum NewCorrection {
    Void(SensorId),
    Offset(SensorId, Temperature),
    Retire(SensorId),
    VouchForBottle(BottleId),
    VouchForZone(ZoneId),
}

/// Call it in a transaction.
pub async fn make(
    conn: &mut Connection,
    remedy: NewCorrection,
    period: Period,
    reason: &Remark,
    actor: &str,
) -> Result<Correction> {
    let (kind, sensor, add, zone) = match remedy {
        NewCorrection::Void(sensor) => (Kind::Void, Some(sensor), None, None),
        NewCorrection::Offset(sensor, add) => (Kind::Offset, Some(sensor), Some(add), None),
        NewCorrection::Retire(sensor) => (Kind::Retire, Some(sensor), None, None),
        NewCorrection::VouchForBottle(_) => (Kind::Vouch, None, None, None),
        NewCorrection::VouchForZone(zone) => (Kind::Vouch, None, None, Some(zone)),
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
        NewCorrection::Void(_) | NewCorrection::Offset(..) => {}
        NewCorrection::VouchForBottle(bottle) => {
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
        NewCorrection::VouchForZone(zone) => require_residents(conn, zone, period).await?,
        NewCorrection::Retire(_) => end_open_corrections(conn, id).await?,
    }
    rejudge(conn, id).await?;
    get(conn, id).await
}

/// A vouch that can cover no bottle is most likely a slip in its zone or its dates.
async fn require_residents(conn: &mut Connection, zone: ZoneId, period: Period) -> Result<()> {
    let query = sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM stays WHERE zone_id = $1 AND from_at < $3 AND next_at > $2)",
    );
    if query.bind(zone).bind(period.from).bind(period.to).fetch_one(conn).await? {
        return Ok(());
    }
    Err(Error::Invalid("zone: no bottle was in this zone between `from` and `to`".into()))
}

/// Ends the retired sensor's voids and offsets that have no end, after its last sample.
async fn end_open_corrections(conn: &mut Connection, retirement: CorrectionId) -> Result<()> {
    let query = sqlx::query(
        "UPDATE corrections c SET ended_by = r.id, to_at = greatest(
             r.from_at, c.from_at + interval '1 second',
             (SELECT last_at + interval '1 second' FROM series WHERE sensor_id = r.sensor_id)
         )
         FROM corrections r
         WHERE r.id = $1 AND c.sensor_id = r.sensor_id AND c.kind IN ('void', 'offset') AND c.to_at = $2
             AND c.withdrawn_at IS NULL",
    );
    query.bind(retirement).bind(Timestamp::MAX).execute(conn).await?;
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
    let reopen =
        sqlx::query("UPDATE corrections SET to_at = $2, ended_by = NULL WHERE ended_by = $1");
    reopen.bind(id).bind(Timestamp::MAX).execute(&mut *conn).await?;
    rejudge(conn, id).await?;
    Ok(correction)
}

async fn rejudge(conn: &mut Connection, id: CorrectionId) -> Result<()> {
    let (sensors, bottles, zone): (Vec<SensorId>, Vec<BottleId>, Option<ZoneId>) = sqlx::query_as(
        "SELECT ARRAY(SELECT id FROM sensors WHERE id = c.sensor_id OR same_as = c.sensor_id),
             ARRAY(SELECT bottle_id FROM vouched_bottles WHERE correction_id = c.id), zone_id
         FROM corrections c WHERE id = $1",
    )
    .bind(id)
    .fetch_one(&mut *conn)
    .await?;
    changes::note(conn, Change::Sensors(&sensors)).await?;
    changes::note(conn, Change::Zones(zone.as_slice())).await?;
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
    let sensors = concerning.map(|(_, life)| column(&life.feeds, |feed| feed.sensor.id));
    let vouches = concerning.map(|(_, life)| column(&life.vouches, |vouch| vouch.id));
    let corrections = sqlx::query_as(
        "SELECT c.*, c.sensor_id AS sensor, coalesce(s.name, upper(encode(s.epc, 'hex'))) AS sensor_name,
             z.name AS zone, nullif(from_at, $1) AS from, nullif(to_at, $2) AS to, add AS celsius,
             (SELECT epc FROM vouched_bottles JOIN bottles b ON b.id = bottle_id
              WHERE correction_id = c.id AND c.zone_id IS NULL LIMIT 1) AS bottle
         FROM corrections c LEFT JOIN sensors s ON s.id = c.sensor_id LEFT JOIN zones z ON z.id = c.zone_id
         WHERE c.id < $5 AND ($3::bigint IS NULL OR c.sensor_id = ANY($4) OR c.id = ANY($7)
             OR c.id IN (SELECT correction_id FROM vouched_bottles WHERE bottle_id = $3)
             OR c.withdrawn_at IS NOT NULL AND c.zone_id IN (
                 SELECT zone_id FROM stays s WHERE bottle_id = $3 AND s.from_at < c.to_at AND next_at > c.from_at
             ))
         ORDER BY c.id DESC LIMIT $6",
    )
    .bind(Timestamp::MIN)
    .bind(Timestamp::MAX)
    .bind(concerning.map(|(bottle, _)| bottle))
    .bind(sensors)
    .bind(cursor.map_or(i64::MAX, |cursor| cursor.0))
    .bind(limit.rows())
    .bind(vouches)
    .fetch_all(conn)
    .await?;
    Ok(Page::new(corrections, limit, |correction: &Correction| Cursor::after(correction.id.0)))
}
