//! Builds a [`Timeline`] one feed at a time. This is where each sample becomes a witness, a suspect
//! or set aside, and where it is decided how long a sample beyond a limit holds.

use std::collections::BTreeMap;
use std::ops::Range;

use super::{Timeline, TimelinePoint};
use crate::domain::exposure::series::{CalibratedReading, SensorSeries};
use crate::domain::exposure::tally::Exceedance;
use crate::domain::exposure::{
    CorrectedSensor, Doubt, Feed, FeedPlace, FeedRole, Policy, StaffChange,
};
use crate::domain::units::{Period, Periods, Sample, Seconds, Timestamp};

type ExceedancesByCause = BTreeMap<(Option<Doubt>, FeedPlace), Vec<Period>>;

/// A timeline while its feeds are being added.
pub(super) struct TimelineBuilder<'a> {
    policy: &'a Policy,
    within: Period,
    pub timeline: Timeline,
    /// For each rule, the periods that will become its [`Exceedance`]s, grouped by doubt and place.
    exceedances: Vec<ExceedancesByCause>,
    /// The times in which a logger that travels with the bottle is a witness.
    logger_periods: Vec<Period>,
}

impl<'a> TimelineBuilder<'a> {
    pub fn new(policy: &'a Policy, within: Period) -> Self {
        let exceedances = vec![BTreeMap::new(); policy.rules.len()];
        Self {
            policy,
            within,
            timeline: Timeline::default(),
            exceedances,
            logger_periods: Vec::new(),
        }
    }

    pub fn add_feed(&mut self, feed: &Feed, series: &SensorSeries, witness_since: Timestamp) {
        let readings = &series.readings;
        let Range { start, end } = feed.period.range_in(readings, |reading| reading.at);
        // Do this even for a feed that is set aside. Otherwise two changes that took out the same
        // samples would each hide the other from the disclosures.
        self.add_corrected_samples(feed, series);
        if let FeedRole::SetAside(change) = feed.role {
            let sample = |reading: &CalibratedReading| Sample {
                at: reading.at,
                temperature: reading.temperature,
            };
            let around = readings[start.saturating_sub(1)..end].iter().map(sample);
            return self.set_aside(feed, around, |_| Some(change));
        }

        let max_interval = feed.sensor.max_interval(self.policy);
        for reading in readings[start..end].iter().filter(|it| self.within.contains(it.at)) {
            let point =
                TimelinePoint { witness_since, ..TimelinePoint::new(feed, reading, max_interval) };
            match doubt_about(feed, reading) {
                None if feed.role == FeedRole::Witness => self.timeline.points.push(point),
                doubt => self.timeline.suspects.push((point, doubt)),
            }
        }
        if !series.anomalies.is_empty() {
            // The sample before the feed began may still have held when it did.
            for index in (start.saturating_sub(1)..end).filter(|i| readings[*i].at >= feed.since) {
                self.add_exceedances(feed, &readings[index], readings.get(index + 1));
            }
        }
        if feed.role == FeedRole::Witness && feed.travels_along {
            self.add_logger_periods(feed, &readings[start..end], max_interval);
        }
    }

    /// If `reading` is beyond a limit, records for how long it holds within the feed. Its time as a
    /// witness is counted separately, by a [`Walk`](crate::domain::exposure::Walk).
    fn add_exceedances(
        &mut self,
        feed: &Feed,
        reading: &CalibratedReading,
        next: Option<&CalibratedReading>,
    ) {
        if self.policy.is_harmless(reading.temperature) {
            return;
        }
        let held = Period { from: reading.at, to: held_until(feed, reading, next, self.policy) };
        let Some(period) = held.overlap(feed.period) else { return };
        let is_on_time = next.is_some_and(|next| !next.follows_silence);
        let was_witness = feed.role == FeedRole::Counted && is_on_time;
        let doubt = doubt_about(feed, reading).or((!was_witness).then_some(Doubt::Held));
        let point = TimelinePoint::new(feed, reading, Seconds::ZERO);
        for (index, rule) in self.policy.rules.iter().enumerate() {
            // A stopper is often read while somebody holds the bottle. So its sample is held only
            // if the next one confirms that it stayed beyond the limit.
            let is_confirmed = feed.place != FeedPlace::Stopper
                || doubt != Some(Doubt::Held)
                || next
                    .is_some_and(|it| it.at <= held.to && rule.limit.is_passed_by(it.temperature));
            if point.counts_toward(index, rule) && is_confirmed {
                push_or_extend(
                    self.exceedances[index].entry((doubt, feed.place)).or_default(),
                    period,
                );
            }
        }
    }

    /// Records the times in which a logger that travels with the bottle was reporting. If its
    /// samples end before its feed does, it is trusted for as long again as its last interval.
    fn add_logger_periods(
        &mut self,
        feed: &Feed,
        readings: &[CalibratedReading],
        max_interval: Seconds,
    ) {
        let without_spikes = readings.iter().filter(|reading| !reading.is_spike);
        let times: Vec<_> = without_spikes.map(|reading| reading.at).collect();
        let last_two = times.last_chunk().filter(|[a, b]| *b - *a <= self.policy.max_hold());
        let due = last_two.map(|&[before, last]| feed.period.to.min(last + (last - before)));
        for (&from, to) in times.iter().zip(times.iter().copied().skip(1).chain(due)) {
            if to - from <= max_interval {
                push_or_extend(&mut self.logger_periods, Period { from, to });
            }
        }
    }

    /// Records the feed's samples that a void took out or an offset adjusted, with their stored
    /// values.
    fn add_corrected_samples(&mut self, feed: &Feed, series: &SensorSeries) {
        let CorrectedSensor { voids, offsets, .. } = &*feed.sensor;
        if voids.is_empty() && offsets.is_empty() {
            return;
        }
        let samples = &series.samples;
        let Range { start, end } = feed.period.range_in(samples, |sample| sample.at);
        self.set_aside(feed, samples[start.saturating_sub(1)..end].iter().copied(), |at| {
            let void = feed.sensor.void_at(at).map(|void| StaffChange::Void(void.id));
            void.or_else(|| feed.sensor.offset_at(at).map(|offset| StaffChange::Offset(offset.id)))
        });
        // A void with no end also stops the sample before it from holding.
        for void in voids.iter().filter(|void| void.retires) {
            let Some(period) = void.period.overlap(feed.period) else { continue };
            let earlier = &samples[..samples.partition_point(|s| s.at < void.period.from)];
            let last = earlier.last().filter(|last| feed.sensor.void_at(last.at).is_none());
            let voided = Feed { period, ..feed.clone() };
            let last = last.map(|last| feed.sensor.calibrate(*last));
            self.set_aside(&voided, last.into_iter(), |_| Some(StaffChange::Void(void.id)));
        }
    }

    /// Records each of `samples` for which `change_at` names a change.
    ///
    /// A sample from before the feed began is recorded only if it is beyond a limit, and would
    /// still have held when the feed began.
    fn set_aside(
        &mut self,
        feed: &Feed,
        samples: impl Iterator<Item = Sample>,
        change_at: impl Fn(Timestamp) -> Option<StaffChange>,
    ) {
        let from = feed.period.from;
        let mut samples = samples.peekable();
        while let Some(sample) = samples.next() {
            let next = samples.peek().map(|next| next.at);
            let counts = sample.at >= from
                || sample.at >= feed.since
                    && !self.policy.is_harmless(sample.temperature)
                    && feed.sensor.held_until(sample.at, next, self.policy) > from;
            let at = sample.at.max(from);
            if let Some(change) =
                change_at(sample.at).filter(|_| counts && self.within.contains(at))
            {
                self.timeline.set_aside.push((change, Sample { at, ..sample }));
            }
        }
    }

    pub fn finish(self) -> Timeline {
        let mut timeline = self.timeline;
        let logger_periods = Periods::from_iter(self.logger_periods);
        // Each feed's points are in order already, and the stable sort is fast at merging such
        // runs.
        timeline.points.sort_by_key(TimelinePoint::key);
        timeline.points.dedup_by(|duplicate, kept| {
            let is_duplicate = duplicate.key() == kept.key();
            if is_duplicate {
                kept.place = kept.place.min(duplicate.place);
                kept.too_brief_for = kept.too_brief_for.intersection(duplicate.too_brief_for);
            }
            is_duplicate
        });
        timeline.suspects.retain(|(point, doubt)| {
            let is_witness =
                timeline.points.binary_search_by_key(&point.key(), TimelinePoint::key).is_ok();
            !(is_witness
                || doubt.is_some_and(Doubt::is_overridden_by_logger)
                    && logger_periods.contains(point.at))
        });
        timeline.suspects.sort_by_key(|(point, doubt)| (point.key(), *doubt, point.place));
        timeline.suspects.dedup_by_key(|(point, _)| point.key());
        timeline.set_aside.sort_by_key(|(_, sample)| sample.at);
        let exceedances = self.exceedances.into_iter();
        timeline.exceedances =
            exceedances.map(|causes| merge_causes(causes, &logger_periods)).collect();
        timeline
    }
}

/// Why the reading is a suspect. `None` if it is a witness, or was one until its zone's rules
/// changed.
fn doubt_about(feed: &Feed, reading: &CalibratedReading) -> Option<Doubt> {
    match feed.role {
        FeedRole::Suspect(doubt) => Some(doubt),
        _ => reading.is_spike.then_some(Doubt::Spike),
    }
}

/// Like [`CorrectedSensor::held_until`], but a void with no end also stops the reading from holding.
fn held_until(
    feed: &Feed,
    reading: &CalibratedReading,
    next: Option<&CalibratedReading>,
    policy: &Policy,
) -> Timestamp {
    let retiring = feed.sensor.voids.iter().filter(|void| void.retires);
    let retirements = retiring.map(|void| void.period.from).filter(|at| *at > reading.at);
    let until = feed.sensor.held_until(reading.at, next.map(|next| next.at), policy);
    retirements.fold(until, Timestamp::min)
}

/// Appends a period to a list, or lengthens the last one if the new one starts where that ends.
fn push_or_extend(periods: &mut Vec<Period>, period: Period) {
    match periods.last_mut() {
        Some(last) if last.to == period.from => last.to = period.to,
        _ => periods.push(period),
    }
}

/// Merges one rule's periods into exceedances that are sorted and do not overlap. A moment with
/// several causes is given to the one that sorts first, so certain harm comes before any doubt.
fn merge_causes(causes: ExceedancesByCause, logger_periods: &Periods) -> Vec<Exceedance> {
    let mut exceedances: Vec<Exceedance> = Vec::new();
    for ((doubt, place), periods) in causes {
        let taken = exceedances.iter().map(|exceedance| exceedance.period);
        let overridden =
            logger_periods.iter().filter(|_| doubt.is_some_and(Doubt::is_overridden_by_logger));
        let own = Periods::from_iter(periods).without(&taken.chain(overridden).collect());
        exceedances.extend(own.iter().map(|period| Exceedance { period, place, doubt }));
    }
    exceedances.sort_by_key(|exceedance| exceedance.period);
    exceedances
}
