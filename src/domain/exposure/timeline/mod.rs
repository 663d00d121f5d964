//! A bottle's timeline: the samples of all its feeds, merged and sorted into witnesses and
//! suspects.

mod builder;

use serde::{Deserialize, Serialize};

use self::builder::TimelineBuilder;
use super::rule::Rule;
use super::series::{CalibratedReading, RuleSet, SensorSeries};
use super::tally::Exceedance;
use super::{Bin, Doubt, Evidence, Feed, FeedPlace, FeedRole, Policy, StaffChange};
use crate::domain::units::{Period, Periods, Sample, Seconds, SensorId, Temperature, Timestamp};

/// A sample in a bottle's timeline, with its calibration applied.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimelinePoint {
    pub at: Timestamp,
    pub temperature: Temperature,
    pub sensor: SensorId,
    pub place: FeedPlace,
    pub(super) is_logger: bool,
    /// The longest wait for the sensor's next sample that still counts as watched.
    pub(super) max_interval: Seconds,
    /// Whether the sensor had no sample in the `max_interval` before this one.
    pub(super) follows_silence: bool,
    /// Since when the sensor has been a witness without a break.
    pub(super) witness_since: Timestamp,
    /// The rules toward which this sample does not count, because the air was only briefly beyond
    /// the limit.
    too_brief_for: RuleSet,
}

impl TimelinePoint {
    fn new(feed: &Feed, reading: &CalibratedReading, max_interval: Seconds) -> Self {
        // A stopper touches the wine, so its samples count however brief the excursion.
        let measures_air = feed.place != FeedPlace::Stopper;
        Self {
            at: reading.at,
            temperature: reading.temperature,
            sensor: feed.sensor.id,
            place: feed.place,
            is_logger: feed.sensor.is_logger,
            max_interval,
            follows_silence: reading.follows_silence,
            witness_since: feed.period.from,
            too_brief_for: if measures_air { reading.too_brief_for } else { RuleSet::default() },
        }
    }

    pub fn sample(&self) -> Sample {
        Sample { at: self.at, temperature: self.temperature }
    }

    /// Whether the sample counts as beyond the limit of `rule`, which has this index in the policy.
    pub(super) fn counts_toward(&self, index: usize, rule: &Rule) -> bool {
        rule.limit.is_passed_by(self.temperature) && !self.too_brief_for.contains(index)
    }

    fn key(&self) -> (Timestamp, SensorId) {
        (self.at, self.sensor)
    }
}

/// The samples that count for one bottle. Samples are sorted by time, and points then by sensor.
#[derive(Debug, Default)]
pub struct Timeline {
    /// The witnesses' samples.
    pub points: Vec<TimelinePoint>,
    /// The suspects' samples, each with why it is a suspect. That is `None` for a sample that was a
    /// witness until its zone's rules changed.
    pub suspects: Vec<(TimelinePoint, Option<Doubt>)>,
    /// One list for each of the policy's rules. Within a list, exceedances do not overlap.
    pub(super) exceedances: Vec<Vec<Exceedance>>,
    /// The samples that staff's changes took out or adjusted, for the disclosures.
    pub(super) set_aside: Vec<(StaffChange, Sample)>,
}

impl Timeline {
    /// Builds the part `within` of the timeline as it stood at `as_of`.
    ///
    /// `samples` returns each stored series in order of time. It must include [`Evidence::context`]
    /// more on both sides of `within`.
    pub fn new<'a>(
        evidence: &'a Evidence,
        policy: &Policy,
        within: Period,
        as_of: Timestamp,
        samples: impl Fn(SensorId) -> &'a [Sample],
    ) -> Self {
        let Some(within) = within.overlap(Period::through(evidence.end(as_of))) else {
            return Self::default();
        };
        let context = evidence.context(policy);
        let reach = within.widened(context);
        let sensors = evidence.feeds_by_sensor(|feed| feed.period.overlap(reach).is_some());
        let read = |feeds: Vec<&'a Feed>| {
            let hull = feeds.iter().map(|feed| feed.period).reduce(Period::hull)?;
            let to = (hull.to + context).min(reach.to).min(as_of + Seconds(1));
            // Whether an excursion is brief depends on the sample before it, however old that is.
            let window = Period::between(None, Some(to));
            let sensor = &feeds[0].sensor;
            let exports = sensor.series.iter().map(|id| {
                let all = samples(*id);
                all[window.range_in(all, |sample| sample.at)].to_vec()
            });
            let series = SensorSeries::new(sensor, policy, exports.collect());
            Some((feeds, series))
        };
        Self::of_sensors(&Vec::from_iter(sensors.into_iter().filter_map(read)), policy, within)
    }

    /// Builds the part `within` of a timeline from each sensor's feeds and samples.
    pub fn of_sensors(
        sensors: &[(Vec<&Feed>, SensorSeries)],
        policy: &Policy,
        within: Period,
    ) -> Self {
        let mut builder = TimelineBuilder::new(policy, within);
        builder.timeline.points.reserve(sensors.iter().map(|(_, it)| it.readings.len()).sum());
        for (feeds, series) in sensors {
            let witnesses = feeds.iter().filter(|feed| feed.role == FeedRole::Witness);
            let as_witness: Periods = witnesses.map(|feed| feed.period).collect();
            for feed in feeds {
                let unbroken = as_witness.iter().find(|period| period.contains(feed.period.from));
                builder.add_feed(feed, series, unbroken.unwrap_or(feed.period).from);
            }
        }
        builder.finish()
    }

    /// A timeline of one logger's file, in which every sample is a witness. No sample is treated as
    /// a spike or as a brief excursion.
    pub fn of_file(samples: impl Iterator<Item = Sample>, policy: &Policy) -> Self {
        let point = |Sample { at, temperature }| TimelinePoint {
            at,
            temperature,
            sensor: SensorId(0),
            place: FeedPlace::Stopper,
            is_logger: true,
            max_interval: policy.max_interval.seconds(),
            follows_silence: false,
            witness_since: Timestamp::MIN,
            too_brief_for: RuleSet::default(),
        };
        let mut points: Vec<_> = samples.map(point).collect();
        points.sort_by_key(TimelinePoint::key);
        Self { points, ..Self::default() }
    }

    /// The witnesses and the suspects in one sorted list. The flag is true for a suspect.
    ///
    /// Unless `all_suspects` is set, it leaves out those from zones that the bottle only visited, or
    /// may have been in between stays.
    pub fn listed(&self, all_suspects: bool) -> Vec<(&TimelinePoint, bool)> {
        let suspects = self.suspects.iter().filter(|(_, doubt)| {
            all_suspects || !matches!(doubt, Some(Doubt::LastZone | Doubt::NextZone | Doubt::Visit))
        });
        let witnesses = self.points.iter().map(|point| (point, false));
        let mut all: Vec<_> = witnesses.chain(suspects.map(|(point, _)| (point, true))).collect();
        all.sort_by_key(|(point, _)| point.key());
        all
    }

    /// A bin for each sample in `period`, suspects included, in no particular order.
    pub fn bins(&self, period: Period) -> impl Iterator<Item = Bin> {
        let Self { points, suspects, .. } = self;
        let points = &points[period.range_in(points, |point| point.at)];
        let suspects = &suspects[period.range_in(suspects, |(point, _)| point.at)];
        let witnesses = points.iter().map(|point| Bin::of(point, false));
        witnesses.chain(suspects.iter().map(|(point, _)| Bin::of(point, true)))
    }

    pub fn has_witness_in(&self, period: Period) -> bool {
        !period.range_in(&self.points, |point| point.at).is_empty()
    }
}
