//! Everything about one bottle that its verdict depends on, apart from the samples and the policy.

use std::sync::Arc;

use super::{ChangeNote, Feed, FeedPlace, FeedRole, Policy, SensorAssignment, Vouch, ZonePeriod};
use crate::domain::units::{Period, Periods, Seconds, SensorId, Timestamp};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Evidence {
    pub first_seen: Option<Timestamp>,
    /// When the bottle was sold or taken out of stock.
    pub left_at: Option<Timestamp>,
    pub feeds: Vec<Feed>,
    /// What the zones' feeds were made from. It tells when a zone's summaries can stand in for them.
    pub zones: Vec<ZonePeriod>,
    /// Each time from the bottle leaving the stock to its return.
    pub absences: Vec<Period>,
    pub vouches: Vec<Vouch>,
    pub notes: Vec<ChangeNote>,
    /// The parts of the bottle's stays in which it was not seen.
    pub unseen: Vec<Period>,
    /// The name and span of each of the bottle's lots.
    pub lots: Vec<(Arc<str>, Period)>,
    /// A new sighting up to this moment can change the feeds, even if it changes no stay.
    pub awaits_sightings_until: Option<Timestamp>,
}

impl Evidence {
    /// A zone's or a lot's own history, as the evidence for a bottle that never left it.
    pub fn of_place(place: FeedPlace, sensors: &[SensorAssignment]) -> Self {
        let feeds = sensors.iter().filter_map(|it| it.feed(place, it.period, FeedRole::Witness));
        Self { feeds: feeds.collect(), ..Self::default() }
    }

    /// Where the timeline ends when the bottle is judged at `as_of`.
    pub fn end(&self, as_of: Timestamp) -> Timestamp {
        self.left_at.map_or(as_of, |left_at| left_at.min(as_of))
    }

    /// The id of every stored series that a feed reads, with that feed.
    pub fn series(&self) -> impl Iterator<Item = (SensorId, &Feed)> {
        self.feeds.iter().flat_map(|feed| feed.sensor.series.iter().map(move |id| (*id, feed)))
    }

    /// The `wanted` feeds, in a list for each sensor.
    pub fn feeds_by_sensor(&self, wanted: impl Fn(&Feed) -> bool) -> Vec<Vec<&Feed>> {
        // The exports of one logger share an id, even if the import of one of them was undone.
        fn sensor(feed: &Feed) -> (SensorId, &[SensorId]) {
            (feed.sensor.id, &feed.sensor.series)
        }
        let mut feeds = Vec::from_iter(self.feeds.iter().filter(|feed| wanted(feed)));
        feeds.sort_by_key(|feed| sensor(feed));
        feeds.chunk_by(|a, b| sensor(a) == sensor(b)).map(<[_]>::to_vec).collect()
    }

    /// Whether the sensor is a witness for all of `period`.
    pub(super) fn is_witness(&self, sensor: SensorId, period: Period) -> bool {
        let own =
            self.feeds.iter().filter(|it| it.sensor.id == sensor && it.role == FeedRole::Witness);
        Periods::from_iter(own.map(|feed| feed.period)).missing_from(period).is_empty()
    }

    /// The longest [`max_interval`](super::Sensor::max_interval) of any of the bottle's sensors,
    /// and at least the policy's.
    pub fn max_interval(&self, policy: &Policy) -> Seconds {
        let own = self.feeds.iter().map(|feed| feed.sensor.max_interval(policy));
        own.fold(policy.max_interval.seconds(), Seconds::max)
    }

    /// How far before and after a moment samples must be loaded to decide how that moment counts.
    pub fn context(&self, policy: &Policy) -> Seconds {
        policy.context(self.max_interval(policy))
    }
}
