//! Classifies the wait between two samples of a timeline, and counts its time beyond each limit.

use serde::{Deserialize, Serialize};

use crate::domain::exposure::tally::{RuleTally, Tallies};
use crate::domain::exposure::{Evidence, FeedPlace, Policy, Source, TimelinePoint};
use crate::domain::units::{Period, Timestamp};

/// A sample that still stands for the bottle's current temperature.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Witness {
    pub point: TimelinePoint,
    /// The time of the same sensor's next sample, if that comes within its `max_interval` and the
    /// bottle stays with the sensor until then. Otherwise the sample is a witness only until the
    /// timeline's next.
    pub lasts_until: Option<Timestamp>,
}

impl Witness {
    pub fn lasts(&self) -> bool {
        self.lasts_until.is_some()
    }
}

/// The time from one sample of a timeline to the next, or between a sample and an end of the
/// timeline.
#[derive(Debug, Clone, Copy)]
pub struct Wait<'a> {
    pub period: Period,
    /// Empty before the first sample.
    pub witnesses: &'a [Witness],
    /// The samples that end it. Empty after the last sample.
    pub next: &'a [TimelinePoint],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WaitKind {
    /// Between two samples, and short enough to count as watched.
    Covered,
    /// Before the first sample or after the last, and too short to be a gap.
    Edge,
    /// Too long to count as watched, or else `away`: the bottle was out of stock for some of it.
    Gap { away: bool },
}

impl Wait<'_> {
    pub fn kind(&self, evidence: &Evidence, policy: &Policy) -> WaitKind {
        let Self { period, witnesses, next } = *self;
        let is_own_logger =
            |w: &Witness| w.lasts() && w.point.is_logger && w.point.place == FeedPlace::Stopper;
        let away = evidence.absences.iter().any(|absence| absence.overlap(period).is_some())
            && (next.is_empty() || !witnesses.iter().any(is_own_logger));
        // A sensor that reports only on change has a longer `max_interval` than the policy's.
        let is_still_there = |point: TimelinePoint| {
            let needed_until = point.at.max(period.to - policy.max_interval.seconds());
            evidence.is_witness(point.sensor, Period { from: point.at, to: needed_until })
        };
        let spans = |w: &Witness| {
            period.to - w.point.at <= w.point.max_interval
                && (w.lasts() || next.is_empty() && is_still_there(w.point))
        };
        let is_short =
            period.length() <= policy.max_interval.seconds() || witnesses.iter().any(spans);
        if away || !is_short {
            WaitKind::Gap { away }
        } else if witnesses.is_empty() || next.is_empty() {
            WaitKind::Edge
        } else {
            WaitKind::Covered
        }
    }

    /// Time that is not covered may have been as bad as the samples at either end of it. If it was
    /// not, the `exceedances` within it count.
    pub fn count_uncovered(&self, policy: &Policy, exceedances: &Tallies, tallies: &mut Tallies) {
        let Self { period, witnesses, next } = *self;
        let before = witnesses.iter().map(|w| &w.point).filter(|p| p.at == period.from);
        for (index, rule) in policy.rules.iter().enumerate() {
            // After a silence, nobody knows how long an excursion had already lasted. So the sample
            // that ends the silence counts even if the excursion looks too brief.
            let ends_silence = |point: &&TimelinePoint| {
                point.follows_silence && rule.limit.is_passed_by(point.temperature)
            };
            let beyond =
                before.clone().chain(next).filter(|point| point.counts_toward(index, rule));
            let place = nearest(beyond.chain(next.iter().filter(ends_silence)));
            let [counted, suspected] = exceedances.of_rule(index);
            let whole = place.map(|place| RuleTally::of(period, place, None));
            tallies.add(index, [counted, whole.as_ref().unwrap_or(suspected)]);
        }
    }

    /// Counts a `part` of a covered wait. It is certain if one of the closest witnesses is beyond a
    /// limit, and possible if any witness is. Otherwise the `exceedances` within it count.
    pub fn count_covered(
        &self,
        part: Period,
        policy: &Policy,
        exceedances: &Tallies,
        tallies: &mut Tallies,
    ) {
        let all = self.witnesses.iter().map(|witness| &witness.point);
        let source = nearest(all.clone()).map(FeedPlace::source);
        for (index, rule) in policy.rules.iter().enumerate() {
            let [counted, suspected] = exceedances.of_rule(index);
            let place = nearest(all.clone().filter(|point| point.counts_toward(index, rule)));
            let is_certain = place.is_some_and(|place| Some(place.source()) == source);
            if let Some(place) = place {
                let [certain, possible] = tallies.of_rule_mut(index);
                possible.add(part, place, None);
                if is_certain {
                    certain.add(part, place, None);
                }
            }
            // Harm from before a zone's rules changed is certain only if no stopper or lot is a
            // witness.
            let counts = !is_certain && source == Some(Source::Zone);
            let certain = if counts { counted } else { RuleTally::NONE };
            let possible = if place.is_none() { suspected } else { RuleTally::NONE };
            tallies.add(index, [certain, possible]);
        }
    }
}

/// The place nearest to the wine that any of these samples is from.
fn nearest<'a>(points: impl Iterator<Item = &'a TimelinePoint>) -> Option<FeedPlace> {
    points.map(|point| point.place).min()
}
