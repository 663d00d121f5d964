//! Generates the readings that a simulated cellar would have given while no service was listening.

use std::ops::Range;

use serde::Serialize;

use super::scenario::{ChipModel, Logger, Lot};
use super::schedule::ScenarioTime;
use super::{Cellar, SimulatedBottle};
use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Seconds, Temperature, Timestamp};

/// Well within the default `max_interval`, yet long enough that months of samples can be posted in
/// seconds.
pub const STOPPER_SAMPLE_INTERVAL: Seconds = Seconds::hours(3);
const AIR_SAMPLE_INTERVAL: Seconds = Seconds::minutes(30);
/// Within the default `max_gap`, so that the service never has to assume where a bottle was.
const SIGHTING_INTERVAL: Seconds = Seconds::days(1);

/// One reading, with the field names of `POST /readings`.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Reading<'a> {
    pub at: Timestamp,
    #[serde(flatten)]
    pub kind: ReadingKind<'a>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum ReadingKind<'a> {
    Sample { epc: &'a Epc, celsius: Temperature },
    Sighting { epc: &'a Epc, zone: &'a str },
}

impl Cellar {
    /// The readings within `span`, oldest first. A sample's time and value do not depend on which
    /// span it is asked for in.
    pub(super) fn readings(&self, epoch: Timestamp, span: Range<ScenarioTime>) -> Vec<Reading<'_>> {
        let mut readings = Vec::new();
        for sensor in &self.scenario.sensors {
            let read = steps(self.opened_at(), AIR_SAMPLE_INTERVAL, &span);
            readings.extend(read.filter(|at| !self.is_reader_down(&sensor.zone, *at)).map(|at| {
                (
                    at,
                    ReadingKind::Sample {
                        epc: &sensor.epc,
                        celsius: self.sensor_reading(sensor, at),
                    },
                )
            }));
        }
        for bottle in self.genuine_bottles() {
            readings.extend(self.sightings(bottle, &span));
            let is_measured = |at: &ScenarioTime| match self.batch(bottle).chip {
                ChipModel::G2xm => false,
                ChipModel::Em4325 | ChipModel::MagnusS3 => {
                    self.zone_of(bottle, *at).is_some_and(|zone| !self.is_reader_down(zone, *at))
                }
                ChipModel::Opus | ChipModel::Rt0005 => true,
            };
            for at in steps(bottle.arrived, STOPPER_SAMPLE_INTERVAL, &span).filter(is_measured) {
                let celsius = self.stopper_reading(bottle, at);
                readings.push((at, ReadingKind::Sample { epc: &bottle.epc, celsius }));
            }
        }
        readings.sort_by_key(|(at, _)| *at);
        readings.into_iter().map(|(at, kind)| Reading { at: epoch + at.0, kind }).collect()
    }

    /// What a lot's logger has recorded by `now`.
    pub(super) fn lot_log(
        &self,
        name: &str,
        lot: &Lot,
        epoch: Timestamp,
        now: ScenarioTime,
    ) -> Vec<Sample> {
        let sample = |at: ScenarioTime| Sample {
            at: epoch + at.0,
            temperature: lot.climate.reading(self.rng(name), at),
        };
        steps(lot.from, AIR_SAMPLE_INTERVAL, &(lot.from..lot.to.min(now))).map(sample).collect()
    }

    /// What a zone's logger has recorded by `now`.
    pub(super) fn zone_log(
        &self,
        logger: &Logger,
        epoch: Timestamp,
        now: ScenarioTime,
    ) -> Vec<Sample> {
        let sample = |at: ScenarioTime| Sample {
            at: epoch + at.0,
            temperature: self.reading(b"logger", &logger.zone, at),
        };
        steps(logger.from, AIR_SAMPLE_INTERVAL, &(logger.from..logger.to.min(now)))
            .map(sample)
            .collect()
    }

    /// Whether antennas face the zone, but an outage has stopped them all.
    fn is_reader_down(&self, zone: &str, at: ScenarioTime) -> bool {
        let antennas = self.scenario.readers.iter().flat_map(|reader| reader.antennas_in(zone, at));
        antennas.max() == Some(false)
    }

    /// A bottle's sightings: the first and last of each unbroken period in which it is heard in one
    /// zone, and one a day in between. Visits to a till are left out.
    fn sightings<'a>(
        &'a self,
        bottle: &'a SimulatedBottle,
        span: &Range<ScenarioTime>,
    ) -> Vec<(ScenarioTime, ReadingKind<'a>)> {
        let tills = self.scenario.readers.iter().filter(|reader| reader.till);
        let is_till = |zone| tills.clone().flat_map(|till| &till.antennas).any(|its| its == zone);
        let heard_in = |at| {
            let zone = self.zone_of(bottle, at).filter(|zone| !is_till(*zone));
            (at, zone.filter(|zone| !self.is_reader_down(zone, at)))
        };
        let heard: Vec<_> =
            steps(bottle.arrived, AIR_SAMPLE_INTERVAL, span).map(heard_in).collect();
        let mut posted = Vec::new();
        for hearing in heard.chunk_by(|(_, one), (_, next)| one == next) {
            let daily =
                hearing.iter().step_by((SIGHTING_INTERVAL.0 / AIR_SAMPLE_INTERVAL.0) as usize);
            posted.extend(daily.chain(hearing.last()).filter_map(|&(at, zone)| {
                Some((at, ReadingKind::Sighting { epc: &bottle.epc, zone: zone? }))
            }));
        }
        posted.dedup();
        posted
    }
}

/// `first` and every `step` after it, as far as they fall within `span`.
fn steps(
    first: ScenarioTime,
    step: Seconds,
    span: &Range<ScenarioTime>,
) -> impl Iterator<Item = ScenarioTime> + use<> {
    let skipped = ((span.start.0 - first.0).0.max(0) + step.0 - 1) / step.0;
    let start = first.0.0 + skipped * step.0;
    (start..span.end.0.0).step_by(step.0 as usize).map(|at| ScenarioTime(Seconds(at)))
}
