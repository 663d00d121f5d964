//! Finds sensors that are reporting, but whose samples are voided or implausible.
//!
//! Only a sensor that is reporting opens such an alert. Silence does not clear it, since a sensor that
//! is read once a day would then raise a new one each day.

use std::collections::{BTreeMap, HashMap};

use super::faults::FaultFinding;
use super::{Alerter, messages};
use crate::app::recent_samples::{self, SampleValues};
use crate::domain::alerts::AlertKind;
use crate::domain::alerts::plausibility::{
    self, JUMP_LOOKBACK, MAX_JUMP_CHECK_SAMPLES, STUCK_LOOKBACK, SensorSymptom, SteadyRun,
};
use crate::domain::units::{Sample, Seconds, SensorId, Timestamp};
use crate::store::alerts::lifecycle::{Fault, FaultAlerts};
use crate::store::alerts::sensors::{self, ZoneSensor};
use crate::store::{Connection, Result};

/// A sensor that reports often has enough samples for the check in this time, which saves unpacking
/// two days of them.
const SHORT_LOOKBACK: Seconds = Seconds::hours(1);

/// The last check of each zone's sensor. A sensor is checked again only when its samples change.
pub type CheckCache = HashMap<SensorId, SensorCheck>;

#[derive(Debug, Clone)]
pub struct SensorCheck {
    /// The sensor as it was when it was checked.
    sensor: ZoneSensor,
    run: Option<SteadyRun>,
    is_jumping: bool,
}

/// Finds voided sensors that still report: one finding for each zone, and one for each stopper or
/// lot's logger.
pub async fn voided(
    conn: &mut Connection,
    alerter: &Alerter,
    alerts: &FaultAlerts,
    now: Timestamp,
) -> Result<Vec<FaultFinding>> {
    let silence_cutoff = now - alerter.settings.silent_after.seconds();
    let mut by_subject: BTreeMap<String, Vec<_>> = BTreeMap::new();
    for sensor in sensors::voided(conn).await? {
        let subject = sensor.zone.as_ref().unwrap_or(&sensor.name).clone();
        by_subject.entry(subject).or_default().push(sensor);
    }
    let findings = by_subject.into_iter().filter_map(|(subject, sensors)| {
        let finding =
            FaultFinding::new(AlertKind::VoidedSensor, &subject, messages::voided(&sensors));
        let is_reporting = sensors.iter().any(|sensor| sensor.at >= silence_cutoff);
        (is_reporting || alerts.contains_key(&finding.fault))
            .then_some(FaultFinding { severity: sensors.len() as i64, ..finding })
    });
    Ok(findings.collect())
}

/// Finds stuck or jumping sensors: one finding for each zone. `sensors` must be sorted by zone.
pub async fn faulty(
    conn: &mut Connection,
    alerter: &Alerter,
    sensors: &[ZoneSensor],
    alerts: &FaultAlerts,
    cache: &mut CheckCache,
    now: Timestamp,
) -> Result<Vec<FaultFinding>> {
    let silence_cutoff = now - alerter.settings.silent_after.seconds();
    let mut findings = Vec::new();
    for sensors in sensors.chunk_by(|a, b| a.zone_id == b.zone_id) {
        let zone = &sensors[0].zone;
        let has_alert = alerts.contains_key(&Fault::new(AlertKind::FaultySensor, zone));
        let mut faulty = Vec::new();
        for sensor in sensors.iter().filter(|it| has_alert || it.is_reporting(silence_cutoff)) {
            let check = SensorCheck::of(conn, sensor, cache.get(&sensor.id)).await?;
            faulty.extend(check.symptom().map(|symptom| (sensor, symptom)));
            cache.insert(sensor.id, check);
        }
        if !faulty.is_empty() {
            let message = messages::faulty(zone, &faulty, &alerter.wording);
            let finding = FaultFinding::new(AlertKind::FaultySensor, zone, message);
            findings.push(FaultFinding { severity: faulty.len() as i64, ..finding });
        }
    }
    Ok(findings)
}

impl SensorCheck {
    async fn of(conn: &mut Connection, sensor: &ZoneSensor, last: Option<&Self>) -> Result<Self> {
        let has_same_past = |last: &&Self| {
            last.sensor.revision == sensor.revision && last.sensor.since == sensor.since
        };
        let last = last.filter(has_same_past);
        if let Some(last) = last.filter(|last| last.sensor.at == sensor.at) {
            return Ok(last.clone());
        }
        let mut recent = load(conn, sensor, SHORT_LOOKBACK).await?;
        if recent.len() < MAX_JUMP_CHECK_SAMPLES {
            recent = load(conn, sensor, JUMP_LOOKBACK).await?;
        }
        let mut run = SteadyRun::at_end_of(&recent);
        // If all the recent samples are equal, the run may have begun before them. The last check
        // usually knows when, so weeks of samples are read only after a restart or a late sample.
        if let Some(end) = run.filter(|run| run.first_at == recent[0].at) {
            run = match last.and_then(|last| end.joined_to(last.run?)) {
                Some(whole) => Some(whole),
                None => SteadyRun::at_end_of(&load(conn, sensor, STUCK_LOOKBACK).await?),
            };
        }
        Ok(Self { sensor: sensor.clone(), run, is_jumping: plausibility::is_jumping(&recent) })
    }

    fn symptom(&self) -> Option<SensorSymptom> {
        let stuck =
            self.run.filter(|run| run.is_stuck()).map(|run| SensorSymptom::Stuck(run.value));
        stuck.or(self.is_jumping.then_some(SensorSymptom::Jumping))
    }
}

/// The sensor's samples in its zone, from `lookback` before its newest.
async fn load(
    conn: &mut Connection,
    sensor: &ZoneSensor,
    lookback: Seconds,
) -> Result<Vec<Sample>> {
    let Some(newest) = sensor.at else { return Ok(Vec::new()) };
    let wanted = [(sensor.id, sensor.since.max(newest - lookback))];
    Ok(recent_samples::since(conn, &wanted, SampleValues::Raw)
        .await?
        .remove(&sensor.id)
        .unwrap_or_default())
}
