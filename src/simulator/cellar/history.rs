//! The readings that a cellar would have given while no service was listening.

use std::ops::Range;

use serde::Serialize;

use super::scenario::{Chip, Lot};
use super::schedule::Offset;
use super::{Bottle, Cellar};
use crate::tag::Epc;
use crate::units::{Sample, Seconds, Temperature, Timestamp};

/// Well within the default `max_interval`, yet few enough to post months of them in seconds.
pub const STOPPER_STEP: Seconds = Seconds::hours(3);
const AIR_STEP: Seconds = Seconds::minutes(30);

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
            facts.extend(steps(self.opened(), AIR_STEP, &span).map(|at| {
                let celsius = self.reading(&sensor.epc, &sensor.zone, at);
                (at, Fact::Sample { epc: &sensor.epc, celsius })
            }));
        }
        for bottle in self.genuine_bottles() {
            facts.extend(self.sightings(bottle, &span));
            if self.batch(bottle).chip != Chip::G2xm {
                facts.extend(steps(bottle.arrived, STOPPER_STEP, &span).map(|at| {
                    let celsius = self.stopper_reading(bottle, at);
                    (at, Fact::Sample { epc: &bottle.epc, celsius })
                }));
            }
        }
        facts.sort_by_key(|(at, _)| *at);
        facts.into_iter().map(|(at, fact)| Reading { at: epoch + at.0, fact }).collect()
    }

    /// What a lot's logger has recorded by `now`.
    pub(super) fn log(&self, name: &str, lot: &Lot, epoch: Timestamp, now: Offset) -> Vec<Sample> {
        let sample = |at: Offset| Sample {
            at: epoch + at.0,
            temperature: lot.climate.reading(self.chance(name), at),
        };
        steps(lot.from, AIR_STEP, &(lot.from..lot.to.min(now))).map(sample).collect()
    }

    /// The first and last of each stay. A visit to a till is no stay.
    fn sightings<'a>(
        &'a self,
        bottle: &'a Bottle,
        span: &Range<Offset>,
    ) -> Vec<(Offset, Fact<'a>)> {
        let tills = self.scenario.readers.iter().filter(|reader| reader.till);
        let is_till = |zone| tills.clone().flat_map(|till| &till.antennas).any(|its| its == zone);
        let seen: Vec<_> = steps(bottle.arrived, AIR_STEP, span)
            .filter_map(|at| Some((at, self.zone_of(bottle, at).filter(|zone| !is_till(*zone))?)))
            .collect();
        (seen.chunk_by(|(_, one), (_, next)| one == next))
            .flat_map(|stay| stay.iter().step_by(stay.len().max(2) - 1))
            .map(|&(at, zone)| (at, Fact::Sighting { epc: &bottle.epc, zone }))
            .collect()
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
