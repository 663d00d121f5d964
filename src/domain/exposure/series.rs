//! Prepares one sensor's samples: applies voids and offsets, and marks spikes and brief excursions.
//!
//! This looks only at the sensor's own series, so the result is the same for every bottle.

use serde::{Deserialize, Serialize};

use super::{CorrectedSensor, Extremes, Policy, TemperatureLimit};
use crate::domain::units::{Period, Sample, Seconds, Temperature, Timestamp};

/// A sample that is more than this above both of its neighbours, or below both, is a *spike*: more
/// likely a fault of the sensor than a real temperature.
const SPIKE_THRESHOLD: Temperature = Temperature::degrees(30);
/// A brief excursion does not count if the mean over this much time around it is within the limit.
pub(super) const MEAN_WINDOW: Seconds = Seconds::hours(1);

/// A set of a policy's rules, one bit for each index. It cannot hold a rule past the 32nd, so an
/// excursion is never too brief to count toward one of those.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct RuleSet(u32);

impl RuleSet {
    fn bit(index: usize) -> u32 {
        u32::try_from(index).ok().and_then(|index| 1_u32.checked_shl(index)).unwrap_or(0)
    }

    pub fn contains(self, index: usize) -> bool {
        self.0 & Self::bit(index) != 0
    }

    pub fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

/// A sample that is not void, with its calibration applied.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct CalibratedReading {
    pub at: Timestamp,
    pub temperature: Temperature,
    pub is_spike: bool,
    /// Whether the sensor had no reading in the `max_interval` before this one.
    pub follows_silence: bool,
    /// Whether a void or the edge of an offset lies just before this reading. No spike or brief
    /// excursion is excused next to one. Otherwise staff could make harm look like either by
    /// changing samples that are not the bottle's, and the buyer would not be told.
    follows_correction: bool,
    /// The rules whose limit the reading passes for too short a time to warm or chill wine.
    pub too_brief_for: RuleSet,
}

/// Some of one sensor's samples, with none left out in between.
pub struct SensorSeries {
    /// The samples as they were stored, with no void or offset applied.
    pub(super) samples: Vec<Sample>,
    pub(super) readings: Vec<CalibratedReading>,
    /// The times of the readings that are beyond a limit or may be spikes. Only near one of these
    /// can a sample affect the verdict for times more than `max_interval` away from it.
    pub(super) anomalies: Vec<Timestamp>,
}

impl SensorSeries {
    /// `exports` has the same period of each of the sensor's stored series.
    pub fn new(sensor: &CorrectedSensor, policy: &Policy, exports: Vec<Vec<Sample>>) -> Self {
        let samples = merge_exports(exports);
        let harmless = policy.harmless();
        let max_interval = sensor.max_interval(policy);
        let mut readings: Vec<CalibratedReading> = Vec::with_capacity(samples.len());
        let mut anomalies = Vec::new();
        let mut last_correction = None;
        for sample in samples.iter() {
            let void = sensor.void_at(sample.at).map(|void| void.id);
            let correction = void.or_else(|| sensor.offset_at(sample.at).map(|offset| offset.id));
            let follows_correction =
                std::mem::replace(&mut last_correction, correction) != correction;
            if void.is_some() {
                continue;
            }
            let Sample { at, temperature } = sensor.calibrate(*sample);
            let previous = readings.last().filter(|previous| at - previous.at <= max_interval);
            let jumps = previous.is_some_and(|it| jump(it.temperature, temperature) != 0);
            if jumps || !harmless.contains(&temperature) {
                anomalies.push(at);
            }
            readings.push(CalibratedReading {
                at,
                temperature,
                is_spike: false,
                follows_silence: previous.is_none(),
                follows_correction,
                too_brief_for: RuleSet::default(),
            });
        }
        if !anomalies.is_empty() {
            mark_spikes(&mut readings);
            for (index, rule) in policy.rules.iter().enumerate() {
                mark_brief_runs(&mut readings, index, rule.limit, policy.min_excursion.seconds());
            }
        }
        Self { samples, readings, anomalies }
    }

    /// The times of the first and the last reading on which it depends how the time `core` counts.
    /// Either is `None` if the readings at hand do not go far enough to tell.
    ///
    /// Where nothing happens, two readings on each side are enough: one to be the witness at the edge
    /// of `core`, and one to show that this is no spike.
    pub fn needed_for(&self, core: Period, policy: &Policy) -> [Option<Timestamp>; 2] {
        let readings = &self.readings;
        let inside = core.range_in(readings, |reading| reading.at);
        let time = |index: usize| readings.get(index).filter(|it| !it.is_spike).map(|it| it.at);
        let before = inside.start.checked_sub(1).and_then(time);
        let after = time(inside.end);
        let with_margin = |margin: Seconds| {
            let first = before.and_then(|at| {
                readings[..readings.partition_point(|it| it.at <= at - margin)].last()
            });
            let last = after
                .and_then(|at| readings.get(readings.partition_point(|it| it.at < at + margin)));
            [first, last].map(|reading| reading.map(|it| it.at))
        };
        let [first, last] = with_margin(Seconds(1));
        match self.last_anomaly_in(Period::between(first, last.map(|at| at + Seconds(1)))) {
            Some(_) => with_margin(policy.min_excursion.seconds() + MEAN_WINDOW),
            None => [first, last],
        }
    }

    pub fn first_reading(&self) -> Option<Timestamp> {
        self.readings.first().map(|first| first.at)
    }

    /// Whether its first reading is beyond a limit. How that one counts depends on the one before.
    pub fn starts_with_anomaly(&self) -> bool {
        self.first_reading().is_some_and(|first| self.anomalies.first() == Some(&first))
    }

    pub fn last_anomaly_in(&self, period: Period) -> Option<Timestamp> {
        self.anomalies[period.range_in(&self.anomalies, |at| *at)].last().copied()
    }

    /// The extremes of the samples in `period`, both as stored and as calibrated, and the longest
    /// wait between two of its readings.
    pub fn range_and_longest_wait(&self, period: Period) -> (Extremes, Seconds) {
        let samples = &self.samples[period.range_in(&self.samples, |it| it.at)];
        let readings = &self.readings[period.range_in(&self.readings, |it| it.at)];
        let mut extremes = Extremes::default();
        samples.iter().for_each(|it| extremes.include(it.temperature));
        readings.iter().for_each(|it| extremes.include(it.temperature));
        let waits = readings.array_windows().map(|[a, b]| b.at - a.at);
        (extremes, waits.max().unwrap_or_default())
    }

    /// Drops the readings outside `period`.
    pub fn keep(&mut self, period: Period) {
        let kept = period.range_in(&self.readings, |reading| reading.at);
        self.readings.truncate(kept.end);
        self.readings.drain(..kept.start);
    }
}

/// Merges the exports of one logger, which may overlap, into one series.
fn merge_exports(mut exports: Vec<Vec<Sample>>) -> Vec<Sample> {
    exports.retain(|export| !export.is_empty());
    if exports.len() <= 1 {
        return exports.pop().unwrap_or_default();
    }
    let mut samples = exports.concat();
    Sample::normalise(&mut samples);
    samples
}

/// 1 for a rise of more than [`SPIKE_THRESHOLD`], -1 for such a fall, and otherwise 0.
fn jump(from: Temperature, to: Temperature) -> i32 {
    let rise = i32::from(to.hundredths()) - i32::from(from.hundredths());
    if rise.abs() > i32::from(SPIKE_THRESHOLD.hundredths()) { rise.signum() } else { 0 }
}

/// Marks each reading that jumps away from its neighbours and back. The two jumps must be in
/// opposite directions: a sample halfway up a steep rise is far from both neighbours too, but is
/// real.
fn mark_spikes(readings: &mut [CalibratedReading]) {
    for index in 2..readings.len() {
        let before = readings[index - 2];
        let middle = readings[index - 1];
        let after = readings[index];
        let first_jump = jump(before.temperature, middle.temperature);
        let second_jump = jump(middle.temperature, after.temperature);
        let is_unbroken = |it: &CalibratedReading| !it.follows_silence && !it.follows_correction;
        readings[index - 1].is_spike =
            first_jump * second_jump < 0 && [middle, after].iter().all(is_unbroken);
    }
}

/// Marks each run of readings beyond `limit` as too brief for `rule`, if the run ends within
/// `min_excursion` and the mean around it is within the limit.
fn mark_brief_runs(
    readings: &mut [CalibratedReading],
    rule: usize,
    limit: TemperatureLimit,
    min_excursion: Seconds,
) {
    let mut start = None;
    for index in 0..readings.len() {
        if limit.is_passed_by(readings[index].temperature) {
            start.get_or_insert(index);
        } else if let Some(start) = start.take() {
            let run = Period { from: readings[start].at, to: readings[index].at };
            let is_brief = run.length() <= min_excursion
                && !readings[start..=index].iter().any(|reading| reading.follows_correction)
                && mean_around(readings, run).is_some_and(|mean| !limit.is_passed_by(mean));
            for reading in readings[start..index].iter_mut().filter(|_| is_brief) {
                reading.too_brief_for.0 |= RuleSet::bit(rule);
            }
        }
    }
}

/// The mean, weighted by time, over as much of the hour around `run` as the sensor measured.
fn mean_around(readings: &[CalibratedReading], run: Period) -> Option<Temperature> {
    let from = run.from + Seconds((run.length() - MEAN_WINDOW).0 / 2);
    let hour = Period { from, to: from + MEAN_WINDOW };
    let first = readings.partition_point(|reading| reading.at <= from).saturating_sub(1);
    let pairs = readings[first..].windows(2).take_while(|pair| pair[0].at < hour.to);
    let mut sum = 0.0;
    let mut seconds = 0.0;
    for pair in pairs.filter(|pair| !pair[1].follows_silence) {
        let held = Period { from: pair[0].at, to: pair[1].at }.overlap(hour);
        let weight = held.map_or(0.0, |held| held.length().0 as f64);
        sum += weight * pair[0].temperature.celsius();
        seconds += weight;
    }
    Temperature::from_celsius(sum / seconds)
}
