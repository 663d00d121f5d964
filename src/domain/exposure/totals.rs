//! Adds up a timeline, one wait between samples at a time: covered time, gaps, and time beyond each
//! rule's limit.
//!
//! The totals, an [`ExposureTotals`], can be saved in a checkpoint and resumed. Their state at some moment
//! depends on the samples up to `max_interval` later, because those decide which samples are still
//! witnesses.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::gaps::{Gap, Gaps};
use super::tally::{Exceedance, Extremes, RuleTally, SetAsideSamples};
use super::{Evidence, FeedPlace, Policy, Source, StaffChange, Timeline, TimelinePoint};
use crate::domain::units::{Period, Seconds, Temperature, Timestamp};

/// The customary activation energy for mean kinetic temperature, over the gas constant, in kelvin.
pub(super) const MKT_ENERGY: f64 = 10_000.0;
/// The activation energy of browning, over the gas constant, in kelvin. The 62 kJ/mol follows from
/// Purdue Extension FS-58-W.
const AGEING_ENERGY: f64 = 62_000.0 / 8.3144;
pub(super) const ZERO_CELSIUS: f64 = 273.15;

/// A sample that still stands for the bottle's current temperature.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Witness {
    point: TimelinePoint,
    /// Whether the same sensor has another sample within its `max_interval`, and the bottle stays
    /// with the sensor until then. If not, the sample is a witness only until the timeline's next.
    lasts: bool,
}

/// The time from one sample of a timeline to the next, or between a sample and an end of the
/// timeline.
#[derive(Debug, Clone, Copy)]
enum Wait {
    /// Between two samples, and short enough to count as watched.
    Covered(Period),
    /// Before the first sample or after the last, and too short to be a gap.
    Edge(Period),
    /// Too long to count as watched, or else `away`: the bottle was out of stock for some of it.
    Gap { period: Period, away: bool },
}

impl Wait {
    fn period(self) -> Period {
        let (Self::Covered(period) | Self::Edge(period) | Self::Gap { period, .. }) = self;
        period
    }
}

/// The running totals over a timeline. Checkpoints store the fields by position.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ExposureTotals {
    witnesses: Vec<Witness>,
    /// The times of the first and the latest sample.
    pub(super) span: Option<(Timestamp, Timestamp)>,
    pub(super) samples: u64,
    pub(super) extremes: Extremes,
    pub(super) suspect_extremes: Extremes,
    pub(super) covered: Seconds,
    /// Integrals over covered seconds: of °C, of the MKT term, and of the rate of ageing.
    pub(super) celsius: f64,
    pub(super) kinetic: f64,
    pub(super) ageing: f64,
    /// For each rule, the time certainly beyond its limit, and the time possibly beyond it.
    pub(super) tallies: Vec<[RuleTally; 2]>,
    pub(super) gaps: Gaps,
    pub(super) set_aside: BTreeMap<StaffChange, SetAsideSamples>,
    /// Everything before this moment has been added.
    taken_before: Option<Timestamp>,
    /// For each rule, the certain and the possible exceedances since the latest sample. They are
    /// added to `tallies` when the current wait ends, unless the whole wait counts anyway.
    pending: Vec<[RuleTally; 2]>,
    /// For each rule, the exceedances that were not yet added when the samples ran out.
    #[serde(skip)]
    remaining: Vec<Vec<Exceedance>>,
}

impl ExposureTotals {
    pub fn new(policy: &Policy) -> Self {
        let tallies = vec![Default::default(); policy.rules.len()];
        Self { pending: tallies.clone(), tallies, ..Self::default() }
    }

    /// Adds a timeline up to and including `until`. The timeline must reach from where the last
    /// call stopped to `max_interval` past `until`.
    pub fn advance(
        &mut self,
        evidence: &Evidence,
        policy: &Policy,
        timeline: &Timeline,
        until: Timestamp,
    ) {
        self.add_samples(evidence, policy, timeline, until);
        self.add_exceedances(&timeline.exceedances, until + Seconds(1));
    }

    /// Adds the rest of a timeline. The totals can then be judged, but not advanced any further.
    pub fn finish(&mut self, evidence: &Evidence, policy: &Policy, timeline: &Timeline) {
        self.add_samples(evidence, policy, timeline, Timestamp::MAX);
        let rest = Period::between(self.taken_before, None);
        let remaining = |exceedances: &Vec<_>| Exceedance::within(exceedances, rest).collect();
        self.remaining = timeline.exceedances.iter().map(remaining).collect();
    }

    fn add_samples(
        &mut self,
        evidence: &Evidence,
        policy: &Policy,
        timeline: &Timeline,
        until: Timestamp,
    ) {
        let new = Period::between(self.taken_before, Some(until + Seconds(1)));
        let points = &timeline.points[timeline.points.partition_point(|p| p.at < new.from)..];
        self.walk(evidence, policy, points, until, |totals, wait, next| {
            totals.add_exceedances(&timeline.exceedances, wait.period().to);
            totals.count_wait(evidence, policy, wait, next);
        });
        let Timeline { suspects, set_aside, .. } = timeline;
        for (point, _) in &suspects[new.range_in(suspects, |(point, _)| point.at)] {
            self.suspect_extremes.include(point.temperature);
        }
        for (change, sample) in &set_aside[new.range_in(set_aside, |(_, sample)| sample.at)] {
            self.set_aside.entry(*change).or_default().include(*sample);
        }
    }

    fn add_exceedances(&mut self, exceedances: &[Vec<Exceedance>], before: Timestamp) {
        let new = Period::between(self.taken_before, Some(before));
        self.taken_before = self.taken_before.max(Some(before));
        for (exceedances, [certain, possible]) in exceedances.iter().zip(&mut self.pending) {
            for exceedance in Exceedance::within(exceedances, new) {
                possible.add(exceedance.period, exceedance.place, exceedance.doubt);
                if exceedance.doubt.is_none() {
                    certain.add(exceedance.period, exceedance.place, None);
                }
            }
        }
    }

    /// Calls `on_gap` for every gap in a whole timeline. It skips the sums over covered time, which
    /// are the expensive part.
    pub(super) fn find_gaps(
        evidence: &Evidence,
        policy: &Policy,
        points: &[TimelinePoint],
        end: Timestamp,
        mut on_gap: impl FnMut(Gap),
    ) {
        let mut record_gap = |totals: &mut Self, wait| {
            if let Wait::Gap { period, away } = wait {
                on_gap(totals.gaps.add(evidence, period, away));
            }
        };
        let mut totals = Self::default();
        totals.walk(evidence, policy, points, end, |totals, wait, _| record_gap(totals, wait));
        if let Some(wait) = totals.wait_until(evidence, policy, end, &[]) {
            record_gap(&mut totals, wait);
        }
    }

    /// Steps through `points` up to `until`, and keeps the witnesses up to date. Calls `on_wait`
    /// for each wait, with the samples that end it.
    fn walk(
        &mut self,
        evidence: &Evidence,
        policy: &Policy,
        mut points: &[TimelinePoint],
        until: Timestamp,
        mut on_wait: impl FnMut(&mut Self, Wait, &[TimelinePoint]),
    ) {
        while let Some(at) = points.first().map(|point| point.at).filter(|at| *at <= until) {
            let (instant, later) =
                points.split_at(points.iter().take_while(|p| p.at == at).count());
            if let Some(wait) = self.wait_until(evidence, policy, at, instant) {
                on_wait(self, wait, instant);
            }
            self.update_witnesses(instant, later);
            points = later;
        }
    }

    /// Adds the wait from the last sample to `end`.
    pub(super) fn close(&mut self, evidence: &Evidence, policy: &Policy, end: Timestamp) {
        if let Some(wait) = self.wait_until(evidence, policy, end, &[]) {
            let remaining = std::mem::take(&mut self.remaining);
            self.add_exceedances(&remaining, end);
            self.count_wait(evidence, policy, wait, &[]);
        }
    }

    /// Whether every current witness is within the limits of all rules.
    pub fn witnesses_are_harmless(&self, policy: &Policy) -> bool {
        self.witnesses.iter().all(|witness| policy.is_harmless(witness.point.temperature))
    }

    pub fn first_sample(&self) -> Option<Timestamp> {
        self.span.map(|(first, _)| first)
    }

    pub fn is_empty(&self) -> bool {
        self.samples == 0
    }

    /// Classifies the wait that ends at `to` with the samples `next`, which are empty at the end of
    /// the timeline. `None` if the wait has no length.
    fn wait_until(
        &self,
        evidence: &Evidence,
        policy: &Policy,
        to: Timestamp,
        next: &[TimelinePoint],
    ) -> Option<Wait> {
        let from = self.span.map(|(_, latest)| latest).or(evidence.first_seen)?;
        let period = Period { from, to };
        if to <= from {
            return None;
        }
        let is_own_logger =
            |w: &Witness| w.lasts && w.point.is_logger && w.point.place == FeedPlace::Stopper;
        let away = evidence.absences.iter().any(|absence| absence.overlap(period).is_some())
            && (next.is_empty() || !self.witnesses.iter().any(is_own_logger));
        // A sensor that reports only on change has a longer `max_interval` than the policy's.
        let is_still_there = |point: TimelinePoint| {
            let needed_until = point.at.max(to - policy.max_interval.seconds());
            evidence.is_witness(point.sensor, Period { from: point.at, to: needed_until })
        };
        let spans = |w: &Witness| {
            to - w.point.at <= w.point.max_interval
                && (w.lasts || next.is_empty() && is_still_there(w.point))
        };
        let is_short =
            period.length() <= policy.max_interval.seconds() || self.witnesses.iter().any(spans);
        Some(if away || !is_short {
            Wait::Gap { period, away }
        } else if self.is_empty() || next.is_empty() {
            Wait::Edge(period)
        } else {
            Wait::Covered(period)
        })
    }

    fn count_wait(
        &mut self,
        evidence: &Evidence,
        policy: &Policy,
        wait: Wait,
        next: &[TimelinePoint],
    ) {
        match wait {
            Wait::Covered(period) => self.count_covered(policy, period),
            Wait::Edge(period) => self.count_uncovered(policy, period, next),
            Wait::Gap { period, away } => {
                self.count_uncovered(policy, period, next);
                self.gaps.add(evidence, period, away);
            }
        }
    }

    /// Time that is not covered may have been as bad as the samples at either end of it.
    fn count_uncovered(&mut self, policy: &Policy, period: Period, next: &[TimelinePoint]) {
        let before = self.witnesses.iter().map(|w| &w.point).filter(|p| p.at == period.from);
        for (index, rule) in policy.rules.iter().enumerate() {
            let [certain, possible] = &mut self.tallies[index];
            let [counted, suspected] = std::mem::take(&mut self.pending[index]);
            certain.join(counted);
            // After a silence, nobody knows how long an excursion had already lasted. So the sample
            // that ends the silence counts even if the excursion looks too brief.
            let ends_silence = |point: &&TimelinePoint| {
                point.follows_silence && rule.limit.is_passed_by(point.temperature)
            };
            let beyond =
                before.clone().chain(next).filter(|point| point.counts_toward(index, rule));
            match nearest(beyond.chain(next.iter().filter(ends_silence))) {
                Some(place) => possible.add(period, place, None),
                None => possible.join(suspected),
            }
        }
    }

    /// Adds a covered wait. It counts as certain if one of the closest witnesses is beyond a limit,
    /// and as possible if any witness is.
    fn count_covered(&mut self, policy: &Policy, period: Period) {
        let all = self.witnesses.iter().map(|witness| &witness.point);
        let source = nearest(all.clone()).map(FeedPlace::source);
        let closest = all.clone().filter(|point| Some(point.place.source()) == source);
        let temperatures = all.clone().map(|point| point.temperature);
        let Some(coldest) = temperatures.clone().min() else { return };
        let Some(warmest) = temperatures.max() else { return };
        let Some(warmest_closest) = closest.clone().map(|point| point.temperature).max() else {
            return;
        };
        for (index, rule) in policy.rules.iter().enumerate() {
            let [certain, possible] = &mut self.tallies[index];
            let mut certain_place = None;
            let mut place = None;
            if rule.limit.is_passed_by(coldest) || rule.limit.is_passed_by(warmest) {
                let counts = |point: &&TimelinePoint| point.counts_toward(index, rule);
                certain_place = nearest(closest.clone().filter(counts));
                place = nearest(all.clone().filter(counts));
            }
            if let Some(place) = certain_place {
                certain.add(period, place, None);
            }
            if let Some(place) = place {
                possible.add(period, place, None);
            }
            if self.pending[index][1].seconds > Seconds::ZERO {
                let [counted, suspected] = std::mem::take(&mut self.pending[index]);
                // Harm from before a zone's rules changed is certain only if no stopper or lot is a
                // witness.
                if certain_place.is_none() && source == Some(Source::Zone) {
                    certain.join(counted);
                }
                if place.is_none() {
                    possible.join(suspected);
                }
            }
        }
        let seconds = period.length().0 as f64;
        let celsius = warmest_closest.celsius();
        let kelvin = celsius + ZERO_CELSIUS;
        let cellar = Temperature::CELLAR.celsius() + ZERO_CELSIUS;
        self.covered += period.length();
        self.celsius += seconds * celsius;
        self.kinetic += seconds * (-MKT_ENERGY / kelvin).exp();
        self.ageing += seconds * (AGEING_ENERGY * (1.0 / cellar - 1.0 / kelvin)).exp();
    }

    /// Makes the samples of one `instant` witnesses. Drops the earlier witnesses of the same
    /// sensors, and those that do not last.
    fn update_witnesses(&mut self, instant: &[TimelinePoint], later: &[TimelinePoint]) {
        let has_sample_now = |sensor| instant.iter().any(|point| point.sensor == sensor);
        self.witnesses.retain(|witness| witness.lasts && !has_sample_now(witness.point.sensor));
        for &point in instant {
            let reach = point.at + point.max_interval;
            let mut within_reach = later.iter().take_while(|next| next.at <= reach);
            let own_next = within_reach.find(|next| next.sensor == point.sensor);
            let lasts = own_next.is_some_and(|next| next.witness_since <= point.at);
            self.witnesses.push(Witness { point, lasts });
            self.extremes.include(point.temperature);
            self.span = Some((self.span.map_or(point.at, |(first, _)| first), point.at));
            self.samples += 1;
        }
    }
}

/// The place nearest to the wine that any of these samples is from.
fn nearest<'a>(points: impl Iterator<Item = &'a TimelinePoint>) -> Option<FeedPlace> {
    points.map(|point| point.place).min()
}
