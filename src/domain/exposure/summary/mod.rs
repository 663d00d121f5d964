//! A summary: the sums of one period of a timeline. Summaries of periods that follow each other
//! append into one, which is the same as if the whole had been added up at once.
//!
//! A covered wait is simply split where one period ends and the next begins. A wait that is not
//! covered counts by the samples at both of its ends, however far apart those are. So a summary that
//! starts or ends in such a wait leaves it *open*, and it is counted once both ends are known.

mod wait;
mod walk;

use serde::{Deserialize, Serialize};
pub use walk::{LastExceedances, Surroundings, Walk};

use self::wait::{Wait, WaitKind, Witness};
use super::integrals::Integrals;
use super::tally::{Extremes, RuleTally, SetAside, Tallies};
use super::{Bin, Evidence, Policy, TimelinePoint};
use crate::domain::units::{Period, Seconds, Timestamp};

/// Saved summaries store the fields by position.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    /// The times of the first and the last witness's sample.
    pub(super) span: Option<(Timestamp, Timestamp)>,
    pub(super) samples: u64,
    pub(super) extremes: Extremes,
    pub(super) suspect_extremes: Extremes,
    pub(super) integrals: Integrals,
    pub(super) set_aside: SetAside,
    /// All of its samples, suspects included.
    pub bin: Option<Bin>,
    /// Whether all of the period is covered, and every witness lasts until its sensor's next sample.
    /// Samples of other sensors then change nothing about how these count.
    pub is_unbroken: bool,
    /// Most days have none, so they are kept apart.
    events: Option<Box<Events>>,
}

/// Time beyond a limit, and time that is not covered.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Events {
    pub tallies: Tallies,
    /// Oldest first, each with whether the bottle was out of stock for some of it.
    pub gaps: Vec<(Period, bool)>,
    start: Option<OpenStart>,
    end: Option<OpenEnd>,
}

/// The end of an uncovered wait in which a period starts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct OpenStart {
    exceedances: Tallies,
    /// The samples that end the wait. Empty if it lasts through the whole period.
    first: Vec<TimelinePoint>,
}

/// The start of an uncovered wait in which a period ends.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct OpenEnd {
    witnesses: Vec<Witness>,
    exceedances: Tallies,
}

/// Only a fault of ours, or damaged data, can cause this.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("two summaries disagree on whether the time between them was watched")]
pub struct Mismatch;

impl Summary {
    /// The summary of a period in which there is nothing, such as the time before a timeline begins.
    pub fn blank() -> Self {
        let events = Events { start: Some(OpenStart::default()), ..Events::default() };
        Self { events: Some(Box::new(events)), ..Self::default() }
    }

    /// Adds the summary of the period that begins where this one's ends.
    pub fn append(
        &mut self,
        later: &Self,
        evidence: &Evidence,
        policy: &Policy,
    ) -> Result<(), Mismatch> {
        let start = later.events.as_ref().and_then(|events| events.start.as_ref());
        match (self.events.as_deref_mut().filter(|events| events.ends_open()), start) {
            (Some(events), Some(start)) => events.continue_wait(start, evidence, policy)?,
            (None, None) => {}
            _ => return Err(Mismatch),
        }
        if let Some(Events { tallies, gaps, end, .. }) = later.events.as_deref() {
            let events = self.events_mut();
            events.tallies.join(tallies);
            events.gaps.extend(gaps);
            events.end = end.clone().or(events.end.take());
        }
        self.integrals += later.integrals;
        self.is_unbroken &= later.is_unbroken;
        self.add_samples(later);
        Ok(())
    }

    /// Adds the summary, for the same period, of other sensors that are further from the wine. This
    /// one must be unbroken, unless the other has no witness. If the other has time beyond a limit,
    /// it must be unbroken too, and this one must have none.
    pub fn add_further_sensors(&mut self, other: &Self) {
        self.add_samples(other);
        let tallies = other.events.iter().flat_map(|events| events.tallies.iter());
        for (index, [_, possible]) in tallies.enumerate() {
            self.events_mut().tallies.add(index, [RuleTally::NONE, possible]);
        }
    }

    /// Adds as suspects the witnesses of another summary for the same period. None of them may be
    /// beyond a limit.
    pub fn add_as_suspects(&mut self, other: &Self) {
        self.suspect_extremes.join(other.extremes);
        self.set_aside.join(&other.set_aside);
        other.bin.iter().for_each(|bin| bin.as_suspects().add_to(&mut self.bin));
    }

    /// Whether no witness has a sample in the period, or covers any of it.
    pub fn has_no_witness(&self) -> bool {
        self.samples == 0 && self.integrals.covered == Seconds::ZERO
    }

    /// Whether a whole gap lies in the period.
    pub fn has_gap(&self) -> bool {
        self.events.as_ref().is_some_and(|events| !events.gaps.is_empty())
    }

    /// Takes the events out of the summary of a timeline from its very start. The wait before the
    /// first sample is counted in them, and the wait after the last is returned beside them.
    pub(super) fn take_events(
        &mut self,
        evidence: &Evidence,
        policy: &Policy,
    ) -> (Events, OpenEnd) {
        let Events { tallies, gaps, start, end } = *self.events.take().unwrap_or_default();
        let OpenStart { exceedances, first } = start.unwrap_or_default();
        let mut events = Events::default();
        let Some(to) = first.first().map(|point| point.at) else {
            return (events, OpenEnd { witnesses: Vec::new(), exceedances });
        };
        if let Some(from) = evidence.first_seen.filter(|at| *at < to) {
            let wait = Wait { period: Period { from, to }, witnesses: &[], next: &first };
            events.add_uncovered(wait, wait.kind(evidence, policy), policy, &exceedances);
        } else {
            events.tallies = exceedances;
        }
        events.tallies.join(&tallies);
        events.gaps.extend(gaps);
        (events, end.unwrap_or_default())
    }

    fn add_witness(&mut self, point: &TimelinePoint) {
        self.span = Some((self.span.map_or(point.at, |(first, _)| first), point.at));
        self.samples += 1;
        self.extremes.include(point.temperature);
        Bin::of(point, false).add_to(&mut self.bin);
    }

    fn add_samples(&mut self, other: &Self) {
        let spans = self.span.into_iter().chain(other.span);
        self.span = spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        self.samples += other.samples;
        self.extremes.join(other.extremes);
        self.suspect_extremes.join(other.suspect_extremes);
        self.set_aside.join(&other.set_aside);
        other.bin.iter().for_each(|bin| bin.add_to(&mut self.bin));
    }

    fn events_mut(&mut self) -> &mut Events {
        self.events.get_or_insert_default()
    }
}

impl Events {
    fn ends_open(&self) -> bool {
        self.end.is_some() || self.start.as_ref().is_some_and(|start| start.first.is_empty())
    }

    /// Continues the open wait at the end of the period with the `later` part of that wait.
    fn continue_wait(
        &mut self,
        later: &OpenStart,
        evidence: &Evidence,
        policy: &Policy,
    ) -> Result<(), Mismatch> {
        let Some(mut end) = self.end.take() else {
            let start = self.start.get_or_insert_default();
            start.exceedances.join(&later.exceedances);
            start.first.clone_from(&later.first);
            return Ok(());
        };
        end.exceedances.join(&later.exceedances);
        let Some((last, first)) = end.witnesses.last().zip(later.first.first()) else {
            self.end = Some(end);
            return Ok(());
        };
        let period = Period { from: last.point.at, to: first.at };
        let wait = Wait { period, witnesses: &end.witnesses, next: &later.first };
        match wait.kind(evidence, policy) {
            WaitKind::Covered => return Err(Mismatch),
            kind => self.add_uncovered(wait, kind, policy, &end.exceedances),
        }
        Ok(())
    }

    fn add_uncovered(&mut self, wait: Wait, kind: WaitKind, policy: &Policy, within: &Tallies) {
        wait.count_uncovered(policy, within, &mut self.tallies);
        if let WaitKind::Gap { away } = kind {
            self.gaps.push((wait.period, away));
        }
    }
}

impl OpenEnd {
    /// The events of the wait from a timeline's last sample to its `end`.
    pub fn close(
        &self,
        end: Timestamp,
        last: &LastExceedances,
        evidence: &Evidence,
        policy: &Policy,
    ) -> Events {
        let mut events = Events::default();
        let latest = self.witnesses.last().map(|witness| witness.point.at);
        if let Some(from) = latest.or(evidence.first_seen).filter(|at| *at < end) {
            let period = Period { from, to: end };
            let wait = Wait { period, witnesses: &self.witnesses, next: &[] };
            let mut exceedances = self.exceedances.clone();
            exceedances.join(&last.before(end));
            events.add_uncovered(wait, wait.kind(evidence, policy), policy, &exceedances);
        }
        events
    }

    /// Whether every witness is within the limits of all rules.
    pub fn is_harmless(&self, policy: &Policy) -> bool {
        self.witnesses.iter().all(|witness| policy.is_harmless(witness.point.temperature))
    }
}
