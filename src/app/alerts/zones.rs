//! Finds the zones that are outside their alert range. A zone is judged by its thermometers, or by
//! its bottles' sensor stoppers if no thermometer is reporting.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::Instant;

use super::faults::FaultFinding;
use super::{Alerter, messages};
use crate::app::recent_samples::{self, SampleValues};
use crate::domain::alerts::AlertKind;
use crate::domain::alerts::excursion::{SensorSamples, ZoneReadings};
use crate::domain::units::{AlertId, BottleId, Sample, SensorId, Timestamp, ZoneId};
use crate::store::alerts::lifecycle::{self, Fault, FaultAlerts};
use crate::store::alerts::sensors::ZoneSensor;
use crate::store::alerts::stoppers;
use crate::store::{Connection, Result, zones};

/// A search through the stoppers is reused for this many times as long as it took, so that it costs
/// a hundredth of one connection's time however many bottles there are.
const SEARCH_REUSE_FACTOR: u32 = 100;
/// The longest that a search is reused. It is well under the usual `for` and `clear_after`
/// settings, so that reuse hardly changes when an alert opens or clears.
const MAX_SEARCH_AGE: Duration = Duration::from_mins(3);

type SamplesByZone = HashMap<ZoneId, Vec<SensorSamples>>;

/// A sensor whose recent samples are to be read.
struct SensorToLoad {
    sensor: SensorId,
    zone: ZoneId,
    bottle: Option<BottleId>,
    /// When the sensor began to measure the zone.
    since: Timestamp,
    newest: Sample,
}

/// The result of the last search for each zone's warmest and coldest stoppers.
#[derive(Debug, Default)]
pub struct StopperCache {
    /// The zones that were searched, each with the alert that it had then. If another instance has
    /// opened or cleared an alert since, it had newer samples, and the search must be made again.
    zones: Vec<(ZoneId, Option<AlertId>)>,
    sources: SamplesByZone,
    expires: Option<Instant>,
    /// How long the search took. The sweep that made it subtracts this from its own time.
    pub search_time: Duration,
}

pub async fn out_of_range(
    conn: &mut Connection,
    alerter: &Alerter,
    thermometers: &[ZoneSensor],
    alerts: &FaultAlerts,
    cache: &mut StopperCache,
    now: Timestamp,
) -> Result<Vec<FaultFinding>> {
    let settings = &alerter.settings;
    let silence_cutoff = now - settings.silent_after.seconds();
    let mut zones: Vec<_> =
        zones::names(conn).await?.into_iter().map(|it| (it.id, it.name)).collect();
    zones.sort();
    let alert_of = |zone: &str| alerts.get(&Fault::new(AlertKind::Temperature, zone));
    let starts: HashMap<_, _> =
        zones.iter().map(|(id, name)| (*id, now - settings.lookback(name))).collect();

    let has_thermometer =
        |zone| thermometers.iter().any(|it| it.zone_id == zone && it.is_reporting(silence_cutoff));
    let unmeasured = zones.iter().filter(|(id, _)| !has_thermometer(*id));
    let unmeasured = unmeasured.map(|(id, name)| (*id, alert_of(name).map(|alert| alert.id)));
    cache.refresh(conn, unmeasured.collect(), &starts, silence_cutoff).await?;

    let wanted = thermometers.iter().filter_map(|it| {
        let newest = Sample { at: it.at?, temperature: it.temperature? };
        Some(SensorToLoad {
            sensor: it.id,
            zone: it.zone_id,
            bottle: None,
            since: it.since,
            newest,
        })
    });
    let mut sources = load(conn, wanted.collect(), &starts).await?;
    let cleared =
        lifecycle::zones_cleared(conn, starts.values().copied().fold(now, Ord::min)).await?;

    let mut findings = Vec::new();
    for (id, name) in &zones {
        let mut sources = sources.remove(id).unwrap_or_default();
        sources.extend(cache.sources.get(id).into_iter().flatten().cloned());
        let range = settings.range(name);
        let state = ZoneReadings { range, sources: &sources, silence_cutoff, now };
        let excursion = match alert_of(name) {
            Some(alert) => state.continued_excursion(alert.peak, alert.raised_by),
            None => state.new_excursion(cleared.get(&name.to_string()).copied()),
        };
        findings.extend(excursion.map(|excursion| {
            let message = messages::out_of_range(name, &excursion, range, &alerter.wording);
            let finding = FaultFinding::new(AlertKind::Temperature, name, message);
            FaultFinding { excursion: Some((*id, excursion)), ..finding }
        }));
    }
    Ok(findings)
}

impl StopperCache {
    async fn refresh(
        &mut self,
        conn: &mut Connection,
        zones: Vec<(ZoneId, Option<AlertId>)>,
        starts: &HashMap<ZoneId, Timestamp>,
        silence_cutoff: Timestamp,
    ) -> Result<()> {
        let started = Instant::now();
        if zones == self.zones && (zones.is_empty() || Some(started) < self.expires) {
            return Ok(());
        }
        let ids: Vec<_> = zones.iter().map(|(id, _)| *id).collect();
        let wanted = stoppers::extremes(conn, &ids, silence_cutoff).await?.into_iter().map(|it| {
            SensorToLoad {
                sensor: it.id,
                zone: it.zone_id,
                bottle: Some(it.bottle_id),
                since: it.arrived_at,
                newest: Sample { at: it.at, temperature: it.temperature },
            }
        });
        let sources = load(conn, wanted.collect(), starts).await?;
        let search_time = started.elapsed();
        let expires = started + (search_time * SEARCH_REUSE_FACTOR).min(MAX_SEARCH_AGE);
        *self = Self { zones, sources, expires: Some(expires), search_time };
        Ok(())
    }
}

/// Reads each sensor's samples back to the time that `starts` gives for its zone.
async fn load(
    conn: &mut Connection,
    wanted: Vec<SensorToLoad>,
    starts: &HashMap<ZoneId, Timestamp>,
) -> Result<SamplesByZone> {
    let start = |it: &SensorToLoad| Some((it.sensor, it.since.max(*starts.get(&it.zone)?)));
    let periods: Vec<_> = wanted.iter().filter_map(start).collect();
    let mut loaded = recent_samples::since(conn, &periods, SampleValues::Calibrated).await?;
    let mut sources = SamplesByZone::new();
    for SensorToLoad { sensor, zone, bottle, newest, .. } in wanted {
        let mut samples = loaded.remove(&sensor).unwrap_or_default();
        // Any later ones were stored before the clock was set back.
        samples.retain(|sample| sample.at <= newest.at);
        if samples.is_empty() {
            samples.push(newest);
        }
        sources.entry(zone).or_default().push(SensorSamples { samples, bottle });
    }
    Ok(sources)
}
