//! Steps through a timeline, one wait between samples at a time, and makes summaries of its periods.

use std::cmp::Reverse;
use std::ops::RangeInclusive;

use super::wait::{Wait, WaitKind, Witness};
use super::{OpenEnd, OpenStart, Summary};
use crate::domain::exposure::integrals::Integrals;
use crate::domain::exposure::tally::{Exceedance, Tallies};
use crate::domain::exposure::{Bin, Evidence, Policy, Timeline, TimelinePoint};
use crate::domain::units::{Period, Seconds, Temperature, Timestamp};

/// A position in a timeline, which only moves forward.
pub struct Walk<'a> {
    evidence: &'a Evidence,
    policy: &'a Policy,
    timeline: &'a Timeline,
    harmless: RangeInclusive<Temperature>,
    has_exceedances: bool,
    /// The samples that are still to come.
    points: &'a [TimelinePoint],
    /// The last of them is the latest sample so far.
    witnesses: Vec<Witness>,
}

/// How the summary of a period depends on the witnesses around that period.
#[derive(Debug, Clone, Copy, Default)]
pub struct Surroundings {
    /// If the period starts in a covered wait: the time of the oldest witness then.
    pub since: Option<Timestamp>,
    /// If it ends in a covered wait: just after the last sample that the witnesses then wait for.
    pub until: Option<Timestamp>,
    /// The longest covered wait that lies in the period, wholly or in part.
    pub longest_wait: Seconds,
}

/// For each rule, the exceedances after a timeline's last sample. How much of them counts depends on
/// when the bottle is judged.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct LastExceedances(Vec<Vec<Exceedance>>);

impl LastExceedances {
    pub(in crate::domain::exposure) fn before(&self, end: Timestamp) -> Tallies {
        Tallies::of(&self.0, Period::between(None, Some(end)))
    }
}

impl<'a> Walk<'a> {
    pub fn new(evidence: &'a Evidence, policy: &'a Policy, timeline: &'a Timeline) -> Self {
        Self {
            evidence,
            policy,
            timeline,
            harmless: policy.harmless(),
            has_exceedances: timeline.exceedances.iter().any(|of_rule| !of_rule.is_empty()),
            points: &timeline.points,
            witnesses: Vec::new(),
        }
    }

    /// Sums up the rest of the timeline, from `from` on.
    pub fn finish(mut self, from: Timestamp) -> (Summary, LastExceedances) {
        let (summary, _) = self.summarise(Period::between(Some(from), None));
        let rest = Period::between(Some(summary.span.map_or(from, |(_, last)| last)), None);
        let within = |of_rule: &Vec<_>| Exceedance::within(of_rule, rest).collect();
        (summary, LastExceedances(self.timeline.exceedances.iter().map(within).collect()))
    }

    /// Sums up `period`, which must not begin before the last one ended.
    pub fn summarise(&mut self, period: Period) -> (Summary, Surroundings) {
        while self.points.first().is_some_and(|point| point.at < period.from) {
            self.pass(self.next_samples());
        }
        let mut summary = Summary { is_unbroken: true, ..Summary::default() };
        let mut around = Surroundings::default();
        loop {
            let next = self.next_samples();
            self.add_wait(next, period, &mut summary, &mut around);
            if next.first().is_none_or(|point| point.at >= period.to) {
                break;
            }
            next.iter().for_each(|point| summary.add_witness(point));
            self.pass(next);
        }
        let Timeline { suspects, set_aside, .. } = self.timeline;
        for (point, _) in &suspects[period.range_in(suspects, |(point, _)| point.at)] {
            summary.suspect_extremes.include(point.temperature);
            Bin::of(point, true).add_to(&mut summary.bin);
        }
        for (change, sample) in &set_aside[period.range_in(set_aside, |(_, sample)| sample.at)] {
            summary.set_aside.of_change(*change).include(*sample);
        }
        (summary, around)
    }

    /// Adds the part in `period` of the wait that ends with the samples `next`.
    fn add_wait(
        &self,
        next: &[TimelinePoint],
        period: Period,
        summary: &mut Summary,
        around: &mut Surroundings,
    ) {
        let from = self.witnesses.last().map_or(Timestamp::MIN, |witness| witness.point.at);
        let to = next.first().map_or(Timestamp::MAX, |point| point.at);
        let wait = Wait { period: Period { from, to }, witnesses: &self.witnesses, next };
        let part = Period { from: from.max(period.from), to: to.min(period.to) };
        let is_first = summary.span.is_none();
        let is_last = to >= period.to;
        let exceedances = match self.has_exceedances && part.to < Timestamp::MAX {
            true => Tallies::of(&self.timeline.exceedances, part),
            false => Tallies::default(),
        };
        let has_both_ends = !self.witnesses.is_empty() && !next.is_empty();
        let kind =
            if has_both_ends { wait.kind(self.evidence, self.policy) } else { WaitKind::Edge };
        if kind == WaitKind::Covered {
            self.add_covered(wait, part, &exceedances, summary);
            around.longest_wait = around.longest_wait.max(to - from);
            if is_first {
                around.since = self.witnesses.first().map(|witness| witness.point.at);
            }
            if is_last {
                let awaited = self.witnesses.iter().filter_map(|witness| witness.lasts_until);
                around.until = Some(awaited.fold(to, Timestamp::max) + Seconds(1));
            }
            return;
        }
        summary.is_unbroken = false;
        if is_first {
            let first = if is_last { Vec::new() } else { next.to_vec() };
            summary.events_mut().start = Some(OpenStart { exceedances, first });
        } else if is_last {
            let witnesses = self.witnesses.clone();
            summary.events_mut().end = Some(OpenEnd { witnesses, exceedances });
        } else {
            summary.events_mut().add_uncovered(wait, kind, self.policy, &exceedances);
        }
    }

    fn add_covered(&self, wait: Wait, part: Period, exceedances: &Tallies, summary: &mut Summary) {
        if part.from >= part.to {
            return;
        }
        let mut is_harmless = exceedances.is_empty();
        let mut warmest_closest = None;
        for witness in wait.witnesses {
            let TimelinePoint { temperature, place, .. } = witness.point;
            is_harmless &= self.harmless.contains(&temperature);
            summary.is_unbroken &= witness.lasts();
            warmest_closest = warmest_closest.max(Some((Reverse(place.source()), temperature)));
        }
        if let Some((_, temperature)) = warmest_closest {
            summary.integrals += Integrals::of(temperature, part.length());
        }
        if !is_harmless {
            wait.count_covered(part, self.policy, exceedances, &mut summary.events_mut().tallies);
        }
    }

    /// All the samples of the next second that has any.
    fn next_samples(&self) -> &'a [TimelinePoint] {
        self.points.chunk_by(|a, b| a.at == b.at).next().unwrap_or_default()
    }

    /// Makes the `next` samples witnesses. Drops the earlier witnesses of the same sensors, and those
    /// that do not last.
    fn pass(&mut self, next: &[TimelinePoint]) {
        self.points = &self.points[next.len()..];
        let now = next.first().map(|point| point.at);
        self.witnesses.retain(|witness| witness.lasts_until > now);
        for &point in next {
            let reach = point.at + point.max_interval;
            let mut within_reach = self.points.iter().take_while(|later| later.at <= reach);
            let own_next = within_reach.find(|later| later.sensor == point.sensor);
            let lasts_until = own_next.filter(|it| it.witness_since <= point.at).map(|it| it.at);
            self.witnesses.push(Witness { point, lasts_until });
        }
    }
}
