//! Gathers the faults that exist now: zones out of range, silent or faulty sensors, loggers that
//! need attention, offline readers, and a wrong clock.

use super::{Alerter, messages, sensor_faults, zones};
use crate::domain::alerts::AlertKind;
use crate::domain::alerts::excursion::Excursion;
use crate::domain::reader_status::ReaderState;
use crate::domain::units::{Seconds, Timestamp, ZoneId};
use crate::store::alerts::lifecycle::{Fault, FaultAlerts};
use crate::store::alerts::sensors::{self, FaultyLogger, ZoneSensor};
use crate::store::{Connection, Result, readers};

/// How long a sensor must have been found silent before that raises an alert. After this service
/// has been down, every sensor seems silent until its next sample is stored.
const SILENCE_DELAY: Seconds = Seconds::minutes(10);

/// A fault that exists now, with what its alert should say.
#[derive(Debug)]
pub struct FaultFinding {
    pub fault: Fault,
    pub message: String,
    /// How long the fault must last before it raises an alert.
    pub delay: Seconds,
    pub severity: i64,
    /// For a temperature fault, the zone and its excursion.
    pub excursion: Option<(ZoneId, Excursion)>,
}

impl FaultFinding {
    pub fn new(kind: AlertKind, subject: &str, message: String) -> Self {
        let fault = Fault::new(kind, subject);
        Self { fault, message, delay: Seconds::ZERO, severity: 0, excursion: None }
    }
}

/// Results that are too costly to work out in every sweep. They can all be worked out again, so
/// losing them does no harm.
#[derive(Debug, Default)]
pub struct SweepCaches {
    pub stoppers: zones::StopperCache,
    sensors: sensor_faults::CheckCache,
}

pub async fn find(
    conn: &mut Connection,
    alerter: &Alerter,
    alerts: &FaultAlerts,
    caches: &mut SweepCaches,
) -> Result<Vec<FaultFinding>> {
    let now = Timestamp::now();
    let sensors = sensors::of_zones(conn).await?;
    let mut findings =
        zones::out_of_range(conn, alerter, &sensors, alerts, &mut caches.stoppers, now).await?;
    let by_zone = sensors.chunk_by(|a, b| a.zone_id == b.zone_id);
    findings.extend(by_zone.filter_map(|sensors| silence(alerter, sensors, now)));
    findings.extend(sensor_faults::voided(conn, alerter, alerts, now).await?);
    findings.extend(
        sensor_faults::faulty(conn, alerter, &sensors, alerts, &mut caches.sensors, now).await?,
    );
    for FaultyLogger { epc, conditions } in sensors::faulty_loggers(conn).await? {
        let message = messages::logger(&epc, &conditions);
        findings.push(FaultFinding::new(AlertKind::Logger, &epc.to_string(), message));
    }
    if let Err(behind) = alerter.clock.now() {
        findings.push(FaultFinding::new(AlertKind::Clock, "clock", behind.to_string()));
    }
    let readers = readers::all(conn).await?.into_iter();
    findings.extend(readers.filter(|reader| reader.status.state != ReaderState::Online).map(
        |reader| {
            let message = messages::offline(&reader.name, reader.status.error.as_deref());
            let delay = alerter.settings.offline_after.seconds();
            FaultFinding {
                delay,
                ..FaultFinding::new(AlertKind::ReaderOffline, &reader.name, message)
            }
        },
    ));
    Ok(findings)
}

/// One finding for all of a zone's sensors, since one dead reader silences them together.
fn silence(alerter: &Alerter, sensors: &[ZoneSensor], now: Timestamp) -> Option<FaultFinding> {
    let limit = alerter.settings.silent_after.seconds();
    let silent: Vec<_> = sensors.iter().filter(|sensor| sensor.at < Some(now - limit)).collect();
    let zone = &silent.first()?.zone;
    let has_reported = silent.iter().any(|sensor| sensor.at.is_some());
    Some(FaultFinding {
        delay: if has_reported { limit.min(SILENCE_DELAY) } else { limit },
        severity: silent.len() as i64,
        ..FaultFinding::new(
            AlertKind::SilentSensor,
            zone,
            messages::silent(zone, &silent, &alerter.wording),
        )
    })
}
