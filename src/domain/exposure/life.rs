//! Everything that a verdict depends on, apart from the samples and the policy.

use std::sync::Arc;

use super::{Feed, Note, Policy, Role, Vouch};
use crate::domain::units::{Period, Periods, Seconds, SensorId, Timestamp};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Life {
    pub first_seen: Option<Timestamp>,
    /// When it was sold or taken out of stock.
    pub left_at: Option<Timestamp>,
    pub feeds: Vec<Feed>,
    /// From each sale to its return.
    pub absences: Vec<Period>,
    pub vouches: Vec<Vouch>,
    pub notes: Vec<Note>,
    /// The parts of its stays in which it was not seen.
    pub unseen: Vec<Period>,
    /// The name and span of each of its lots.
    pub lots: Vec<(Arc<str>, Period)>,
    /// Until this moment, a sighting can change its feeds without changing its stays.
    pub awaits_sightings_until: Option<Timestamp>,
}

impl Life {
    /// Where the timeline ends when it is judged at `as_of`.
    pub fn end(&self, as_of: Timestamp) -> Timestamp {
        self.left_at.map_or(as_of, |left_at| left_at.min(as_of))
    }

    /// Every stored series that bears on it.
    pub fn series(&self) -> impl Iterator<Item = (SensorId, &Feed)> {
        self.feeds.iter().flat_map(|feed| feed.sensor.series.iter().map(move |id| (*id, feed)))
    }

    /// Whether the sensor is a witness for all of `period`.
    pub(super) fn is_witness(&self, sensor: SensorId, period: Period) -> bool {
        let own = self.feeds.iter().filter(|it| it.sensor.id == sensor && it.role == Role::Witness);
        Periods::from_iter(own.map(|feed| feed.period)).missing_from(period).is_empty()
    }

    /// The longest wait between any of its sensors' samples that counts as watched.
    pub fn max_interval(&self, policy: &Policy) -> Seconds {
        let own = self.feeds.iter().map(|feed| feed.sensor.max_interval(policy));
        own.fold(policy.max_interval.seconds(), Seconds::max)
    }

    /// How far before and after a moment the samples can lie that decide how it counts.
    pub fn context(&self, policy: &Policy) -> Seconds {
        policy.context(self.max_interval(policy))
    }
}
