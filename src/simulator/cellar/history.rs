//! The readings that a cellar would have given while no service was listening.

use std::ops::Range;

use serde::Serialize;

use super::scenario::{Chip, Logger, Lot};
use super::schedule::Offset;
use super::{Bottle, Cellar};
use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Seconds, Temperature, Timestamp};

/// Well within the default `max_interval`, yet few enough to post months of them in seconds.
pub const STOPPER_STEP: Seconds = Seconds::hours(3);
const AIR_STEP: Seconds = Seconds::minutes(30);
/// Within the default `max_gap`, so that no bottle's place is only assumed.
const SIGHTING_STEP: Seconds = Seconds::days(1);

/// In the words of `POST /readings`.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Reading<'a> {
    pub at: Timestamp,
    #[serde(flatten)]
    pub fact: Fact<'a>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(untagged)]
pub enum Fact<'a> {
    Sample { epc: &'a Epc, celsius: Temperature },
    Sighting { epc: &'a Epc, zone: &'a str },
}

impl Cellar {
    /// Oldest first. A sample's time and value do not depend on the span that it is asked for in.
    pub(super) fn readings(&self, epoch: Timestamp, span: Range<Offset>) -> Vec<Reading<'_>> {
        let mut facts = Vec::new();
        for sensor in &self.scenario.sensors {
            let read = steps(self.opened(), AIR_STEP, &span);
            facts.extend(read.filter(|at| !self.is_reader_down(&sensor.zone, *at)).map(|at| {
                (at, Fact::Sample { epc: &sensor.epc, celsius: self.sensor_reading(sensor, at) })
            }));
        }
        for bottle in self.genuine_bottles() {
            facts.extend(self.sightings(bottle, &span));
            let is_measured = |at: &Offset| match self.batch(bottle).chip {
                Chip::G2xm => false,
                Chip::Em4325 | Chip::MagnusS3 => {
                    self.zone_of(bottle, *at).is_some_and(|zone| !self.is_reader_down(zone, *at))
                }
                Chip::Opus | Chip::Rt0005 => true,
            };
            for at in steps(bottle.arrived, STOPPER_STEP, &span).filter(is_measured) {
                let celsius = self.stopper_reading(bottle, at);
                facts.push((at, Fact::Sample { epc: &bottle.epc, celsius }));
            }
        }
        facts.sort_by_key(|(at, _)| *at);
        facts.into_iter().map(|(at, fact)| Reading { at: epoch + at.0, fact }).collect()
    }

    /// What a lot's logger has recorded by `now`.
    pub(super) fn lot_log(
        &self,
        name: &str,
        lot: &Lot,
        epoch: Timestamp,
        now: Offset,
    ) -> Vec<Sample> {
        let sample = |at: Offset| Sample {
            at: epoch + at.0,
            temperature: lot.climate.reading(self.chance(name), at),
        };
        steps(lot.from, AIR_STEP, &(lot.from..lot.to.min(now))).map(sample).collect()
    }

    /// What a zone's logger has recorded by `now`.
    pub(super) fn zone_log(&self, logger: &Logger, epoch: Timestamp, now: Offset) -> Vec<Sample> {
        let sample = |at: Offset| Sample {
            at: epoch + at.0,
            temperature: self.reading(b"logger", &logger.zone, at),
        };
        steps(logger.from, AIR_STEP, &(logger.from..logger.to.min(now))).map(sample).collect()
    }

    /// Whether antennas face the zone, but an outage has stopped them all.
    fn is_reader_down(&self, zone: &str, at: Offset) -> bool {
        let antennas = self.scenario.readers.iter().flat_map(|reader| reader.antennas_in(zone, at));
        antennas.max() == Some(false)
    }

    /// The first and last of each unbroken hearing, and one a day in between. A visit to a till is
    /// left out.
    fn sightings<'a>(
        &'a self,
        bottle: &'a Bottle,
        span: &Range<Offset>,
    ) -> Vec<(Offset, Fact<'a>)> {
        let tills = self.scenario.readers.iter().filter(|reader| reader.till);
        let is_till = |zone| tills.clone().flat_map(|till| &till.antennas).any(|its| its == zone);
        let heard_in = |at| {
            let zone = self.zone_of(bottle, at).filter(|zone| !is_till(*zone));
            (at, zone.filter(|zone| !self.is_reader_down(zone, at)))
        };
        let heard: Vec<_> = steps(bottle.arrived, AIR_STEP, span).map(heard_in).collect();
        let mut posted = Vec::new();
        for hearing in heard.chunk_by(|(_, one), (_, next)| one == next) {
            let daily = hearing.iter().step_by((SIGHTING_STEP.0 / AIR_STEP.0) as usize);
            posted.extend(daily.chain(hearing.last()).filter_map(|&(at, zone)| {
                Some((at, Fact::Sighting { epc: &bottle.epc, zone: zone? }))
            }));
        }
        posted.dedup();
        posted
    }
}

/// `first` and every `step` after it, as far as they fall within `span`.
fn steps(
    first: Offset,
    step: Seconds,
    span: &Range<Offset>,
) -> impl Iterator<Item = Offset> + use<> {
    let skipped = ((span.start.0 - first.0).0.max(0) + step.0 - 1) / step.0;
    let start = first.0.0 + skipped * step.0;
    (start..span.end.0.0).step_by(step.0 as usize).map(|at| Offset(Seconds(at)))
}
