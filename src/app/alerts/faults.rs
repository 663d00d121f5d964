//! Finds what is wrong with zones, their sensors, and readers.

use std::collections::HashMap;

use super::{Alerter, sensor_faults, words, zones};
use crate::domain::alerts::excursion::Excursion;
use crate::domain::reader_status::ReaderState;
use crate::domain::units::{Seconds, Timestamp, ZoneId};
use crate::store::alerts::Kind;
use crate::store::alerts::lifecycle::{Fault, Standing};
use crate::store::alerts::sensors::{self, ZoneSensor};
use crate::store::{Connection, Result, readers};

/// After downtime of our own every sensor seems silent, until its next sample is stored.
const WAKING: Seconds = Seconds::minutes(10);

#[derive(Debug)]
pub struct Finding {
    pub fault: Fault,
    pub message: String,
    /// How much longer it must last to raise an alert.
    pub patience: Seconds,
    pub gravity: i64,
    /// The zone that is out of its range.
    pub excursion: Option<(ZoneId, Excursion)>,
}

impl Finding {
    pub fn new(kind: Kind, subject: &str, message: String) -> Self {
        let fault = (kind, subject.to_owned());
        Self { fault, message, patience: Seconds::ZERO, gravity: 0, excursion: None }
    }
}

/// What is too costly to work out in every sweep. All of it can be worked out again.
#[derive(Debug, Default)]
pub struct Caches {
    pub stoppers: zones::StopperCache,
    sensors: sensor_faults::CheckCache,
}

pub async fn find(
    conn: &mut Connection,
    alerter: &Alerter,
    standing: &HashMap<Fault, Standing>,
    caches: &mut Caches,
) -> Result<Vec<Finding>> {
    let now = Timestamp::now();
    let sensors = sensors::of_zones(conn).await?;
    let mut findings =
        zones::out_of_range(conn, alerter, &sensors, standing, &mut caches.stoppers, now).await?;
    let by_zone = sensors.chunk_by(|a, b| a.zone_id == b.zone_id);
    findings.extend(by_zone.filter_map(|sensors| silence(alerter, sensors, now)));
    findings.extend(sensor_faults::voided(conn, alerter, standing, now).await?);
    findings.extend(
        sensor_faults::faulty(conn, alerter, &sensors, standing, &mut caches.sensors, now).await?,
    );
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
