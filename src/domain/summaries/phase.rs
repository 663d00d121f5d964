//! A phase: a time in which the same zones count for a bottle in the same roles.

use std::collections::HashMap;
use std::sync::Arc;

use super::subject::Inputs;
use super::{Subject, ZoneHistory};
use crate::domain::exposure::{Evidence, FeedRole};
use crate::domain::units::{Period, Seconds, Timestamp, ZoneId};

pub struct Phase<'a> {
    pub period: Period,
    pub witness: Option<&'a ZoneHistory>,
    pub suspects: Vec<&'a ZoneHistory>,
    /// Whether the zones' histories can stand in for their feeds. If not, the phase is replayed.
    is_plain: bool,
}

/// Finds the phases of one timeline.
pub struct Phases<'a> {
    subject: Subject<'a>,
    zones: &'a HashMap<ZoneId, Vec<Arc<ZoneHistory>>>,
    /// The phase that was asked for last.
    latest: Option<Phase<'a>>,
}

impl<'a> Phases<'a> {
    pub fn new(subject: Subject<'a>, zones: &'a HashMap<ZoneId, Vec<Arc<ZoneHistory>>>) -> Self {
        Self { subject, zones, latest: None }
    }

    /// The phase that holds all of `period`, if its zones' histories can be used.
    pub fn enclosing(&mut self, period: Period) -> Option<&Phase<'a>> {
        if self.latest.as_ref().is_none_or(|phase| !phase.period.contains(period.from)) {
            self.latest = Some(self.at(period.from));
        }
        self.latest.as_ref().filter(|phase| phase.is_plain && phase.period.encloses(period))
    }

    fn at(&self, at: Timestamp) -> Phase<'a> {
        let Inputs { evidence, digest, .. } = self.subject.inputs;
        let mut period = Period::through(self.subject.end());
        for edge in evidence.zones.iter().flat_map(|zone| [zone.period.from, zone.period.to]) {
            if edge <= at {
                period.from = period.from.max(edge);
            } else {
                period.to = period.to.min(edge);
            }
        }
        let is_plain = !has_sensor_in_two_places(evidence, period.widened(Seconds(1)));
        let mut phase = Phase { period, witness: None, suspects: Vec::new(), is_plain };
        for used in evidence.zones.iter().filter(|zone| zone.period.contains(at)) {
            let mut histories = self.zones.get(&used.zone).into_iter().flatten();
            match (histories.find(|history| history.digest() == digest), used.role) {
                (Some(history), FeedRole::Witness) if phase.witness.is_none() => {
                    phase.witness = Some(history);
                }
                (Some(history), FeedRole::Suspect(_)) => {
                    if !phase.has_suspect(history) {
                        phase.suspects.push(history);
                    }
                }
                _ => phase.is_plain = false,
            }
        }
        phase.is_plain &= phase.witness.is_none_or(|history| !phase.has_suspect(history));
        phase
    }
}

impl Phase<'_> {
    fn has_suspect(&self, history: &ZoneHistory) -> bool {
        self.suspects.iter().any(|it| std::ptr::eq(*it, history))
    }
}

/// Such a sensor's samples count only once, so its places cannot be added up apart.
fn has_sensor_in_two_places(evidence: &Evidence, period: Period) -> bool {
    let feeds = evidence.feeds.iter().filter(|feed| feed.period.overlap(period).is_some());
    let mut places = Vec::from_iter(feeds.map(|feed| (feed.sensor.id, feed.place)));
    places.sort_unstable();
    places.array_windows().any(|[a, b]| a.0 == b.0 && a.1 != b.1)
}
