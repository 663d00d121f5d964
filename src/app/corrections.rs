//! Makes and withdraws staff's corrections, which void or offset a sensor's samples, vouch for a
//! gap, or retire a sensor. Also sets the longest wait allowed between one sensor's samples.

use serde_json::json;

use super::assessor::Assessor;
use crate::domain::corrections::NewCorrection;
use crate::domain::units::{CorrectionId, Interval, Period, SensorId};
use crate::store::corrections::{self, Correction};
use crate::store::sensors::{self, Sensor};
use crate::store::{Db, Error, Result, audit, stays};

pub async fn make(
    db: &Db,
    assessor: &Assessor,
    new: NewCorrection,
    period: Period,
    reason: &str,
    actor: &str,
) -> Result<Correction> {
    let mut tx = db.begin().await?;
    // If no bottle was in the zone during the period, the zone or the dates are most likely wrong.
    if let NewCorrection::VouchForZone(zone) = new
        && !stays::any_in_zone(&mut tx, zone, period).await?
    {
        let cause = "zone: no bottle was in this zone between `from` and `to`";
        return Err(Error::Invalid(cause.into()));
    }
    let id = corrections::insert(&mut tx, new, period, reason, actor).await?;
    if let NewCorrection::Retire(_) = new {
        corrections::end_open_ones(&mut tx, id).await?;
    }
    let correction = corrections::get(&mut tx, id).await?;
    audit::record(&mut tx, actor, "correction.make", json!(correction)).await?;
    if let Some(sensor) = correction.sensor {
        assessor.prepare_zones_of(&mut tx, sensor).await?;
    }
    tx.commit().await?;
    Ok(correction)
}

pub async fn withdraw(
    db: &Db,
    assessor: &Assessor,
    id: CorrectionId,
    reason: &str,
    actor: &str,
) -> Result<Correction> {
    let mut tx = db.begin().await?;
    let was_in_force = corrections::withdraw(&mut tx, id, reason, actor).await?;
    let correction = corrections::get(&mut tx, id).await?;
    if !was_in_force {
        return Err(Error::Conflict(format!("correction {id} was withdrawn already")));
    }
    audit::record(&mut tx, actor, "correction.withdraw", json!({"id": id, "reason": reason}))
        .await?;
    if let Some(sensor) = correction.sensor {
        assessor.prepare_zones_of(&mut tx, sensor).await?;
    }
    tx.commit().await?;
    Ok(correction)
}

/// Sets the longest wait allowed between a sensor's samples. With `None`, each bottle's policy
/// decides it again.
pub async fn set_max_interval(
    db: &Db,
    assessor: &Assessor,
    id: SensorId,
    max_interval: Option<Interval>,
    actor: &str,
) -> Result<Sensor> {
    let mut tx = db.begin().await?;
    let before = sensors::get(&mut tx, id).await?;
    if max_interval.is_some() && before.zone.is_none() {
        let cause = "is only for a sensor that measures a zone".into();
        return Err(Error::InvalidField { field: "max_interval", cause });
    }
    sensors::set_max_interval(&mut tx, id, max_interval.map(Interval::seconds)).await?;
    let detail =
        json!({"sensor": id, "max_interval": max_interval, "was": before.max_interval_seconds});
    audit::record(&mut tx, actor, "sensor.update", detail).await?;
    let sensor = sensors::get(&mut tx, id).await?;
    assessor.prepare_zones_of(&mut tx, id).await?;
    tx.commit().await?;
    Ok(sensor)
}
