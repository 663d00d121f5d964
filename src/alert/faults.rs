//! Finds what is wrong with zones, their sensors, and readers.

use std::collections::HashMap;

use super::{Alerter, words};
use crate::status::ReaderState;
use crate::store::alerts::Kind;
use crate::store::alerts::lifecycle::{Fault, Standing};
use crate::store::alerts::sensors::{self, ZoneSensor};
use crate::store::readers;
use crate::store::{Connection, Result, lives};
use crate::units::{Period, Sample, Seconds, Temperature, Timestamp, ZoneId};

/// After downtime of our own every sensor seems silent, until its next sample is stored.
const WAKING: Seconds = Seconds::minutes(10);

#[derive(Debug)]
pub struct Finding {
    pub fault: Fault,
    pub message: String,
    /// How much longer it must last to raise an alert.
    pub patience: Seconds,
    pub gravity: i64,
    /// The zone that is out of its range, and its worst temperature.
    pub excursion: Option<(ZoneId, Temperature)>,
}

impl Finding {
    fn new(kind: Kind, subject: &str, message: String) -> Self {
        let fault = (kind, subject.to_owned());
        Self { fault, message, patience: Seconds::ZERO, gravity: 0, excursion: None }
    }
}

pub async fn find(
    conn: &mut Connection,
    alerter: &Alerter,
    standing: &HashMap<Fault, Standing>,
) -> Result<Vec<Finding>> {
    let (mut findings, now) = (Vec::new(), Timestamp::now());
    for sensors in sensors::of_zones(conn).await?.chunk_by(|a, b| a.zone_id == b.zone_id) {
        let alert = standing.get(&(Kind::Temperature, sensors[0].zone.to_string()));
        findings.extend(out_of_range(conn, alerter, sensors, alert, now).await?);
        findings.extend(silence(alerter, sensors, now));
    }
    for (epc, conditions) in sensors::ailing_loggers(conn).await? {
        let message = words::logger(&epc, &conditions);
        findings.push(Finding::new(Kind::Logger, &epc.to_string(), message));
    }
    let readers = readers::all(conn).await?.into_iter();
    findings.extend(readers.filter(|reader| reader.status.state != ReaderState::Online).map(
        |reader| {
            let message = words::offline(&reader.name, reader.status.error.as_deref());
            let patience = alerter.settings.offline_after.seconds();
            Finding { patience, ..Finding::new(Kind::ReaderOffline, &reader.name, message) }
        },
    ));
    Ok(findings)
}

/// `sensors` are those of one zone, and `alert` is the one that it has already.
async fn out_of_range(
    conn: &mut Connection,
    alerter: &Alerter,
    sensors: &[ZoneSensor],
    alert: Option<&Standing>,
    now: Timestamp,
) -> Result<Option<Finding>> {
    let ZoneSensor { zone, zone_id, .. } = &sensors[0];
    let range = alerter.settings.range(zone);
    let silent_after = alerter.settings.silent_after.seconds();
    let speaking: Vec<_> = sensors.iter().filter(|s| s.at >= Some(now - silent_after)).collect();
    // Silence is not recovery: with no sensor left to speak, the last word stands.
    let witnesses = match alert {
        Some(_) if speaking.is_empty() => sensors.iter().collect(),
        _ => speaking,
    };
    let temperatures = witnesses.iter().filter_map(|sensor| sensor.temperature);
    let Some(worst) = temperatures.max_by_key(|t| range.excess(*t)) else { return Ok(None) };
    let holds = match alert {
        Some(_) => !range.is_regained_at(worst),
        None if range.excess(worst) <= 0 => false,
        None => {
            let lately = Period::between(Some(now - range.patience - silent_after), None);
            let life = lives::of_zone(conn, *zone_id).await?;
            let points = lives::timeline(conn, &life, lately).await?;
            witnesses.iter().any(|sensor| {
                let own = points.iter().filter(|point| point.sensor == sensor.id);
                let own = own.map(|point| Sample { at: point.at, temperature: point.temperature });
                range.is_broken_by(&own.collect::<Vec<_>>(), now)
            })
        }
    };
    let earlier = alert.and_then(|alert| alert.peak).unwrap_or(worst);
    let peak = std::cmp::max_by_key(earlier, worst, |t| range.excess(*t));
    Ok(holds.then(|| {
        let message = words::out_of_range(zone, peak, range, &alerter.wording);
        Finding {
            excursion: Some((*zone_id, peak)),
            ..Finding::new(Kind::Temperature, zone, message)
        }
    }))
}

/// One finding for all of a zone's sensors, since one dead reader silences them together.
fn silence(alerter: &Alerter, sensors: &[ZoneSensor], now: Timestamp) -> Option<Finding> {
    let limit = alerter.settings.silent_after.seconds();
    let silent: Vec<_> = sensors.iter().filter(|sensor| sensor.at < Some(now - limit)).collect();
    let zone = &silent.first()?.zone;
    let has_spoken = silent.iter().any(|sensor| sensor.at.is_some());
    Some(Finding {
        patience: if has_spoken { limit.min(WAKING) } else { limit },
        gravity: silent.len() as i64,
        ..Finding::new(Kind::SilentSensor, zone, words::silent(zone, &silent, &alerter.wording))
    })
}
