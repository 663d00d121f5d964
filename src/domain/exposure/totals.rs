//! The totals of a bottle's whole timeline, from which it can be judged at any moment after its last
//! sample.

use super::gaps::{Gap, Gaps};
use super::summary::{LastExceedances, OpenEnd, Summary, Walk};
use super::tally::Tallies;
use super::{Bin, Evidence, Policy, Timeline};
use crate::domain::units::{Seconds, Timestamp};

#[derive(Debug, Clone, PartialEq)]
pub struct ExposureTotals {
    summary: Summary,
    /// These three leave out the wait after the last sample.
    tallies: Tallies,
    gaps: Gaps,
    gap_list: Vec<Gap>,
    last_wait: OpenEnd,
    last_exceedances: LastExceedances,
}

/// The totals up to the moment at which the bottle is judged.
pub(super) struct ClosedTotals<'a> {
    pub summary: &'a Summary,
    pub tallies: Tallies,
    pub gaps: Gaps,
    last_gap: Option<Gap>,
}

impl ExposureTotals {
    /// Adds up a whole timeline sample by sample. This is the *plain replay*, which `summaries` must
    /// equal.
    pub fn replay(evidence: &Evidence, policy: &Policy, timeline: &Timeline) -> Self {
        let (summary, last) = Walk::new(evidence, policy, timeline).finish(Timestamp::MIN);
        Self::new(summary, last, evidence, policy)
    }

    /// `summary` must be that of the whole timeline.
    pub fn new(
        mut summary: Summary,
        last_exceedances: LastExceedances,
        evidence: &Evidence,
        policy: &Policy,
    ) -> Self {
        let (events, last_wait) = summary.take_events(evidence, policy);
        let mut gaps = Gaps::default();
        let add = |(period, away)| gaps.add(evidence, period, away);
        let gap_list = events.gaps.into_iter().map(add).collect();
        Self { summary, tallies: events.tallies, gaps, gap_list, last_wait, last_exceedances }
    }

    /// Adds the wait from the last sample to where the timeline ends if it is judged at `as_of`.
    pub(super) fn closed(
        &self,
        evidence: &Evidence,
        policy: &Policy,
        as_of: Timestamp,
    ) -> ClosedTotals<'_> {
        let end = evidence.end(as_of);
        let last = self.last_wait.close(end, &self.last_exceedances, evidence, policy);
        let mut tallies = self.tallies.clone();
        tallies.join(&last.tallies);
        let mut gaps = self.gaps.clone();
        let last_gap = last.gaps.first().map(|(period, away)| gaps.add(evidence, *period, *away));
        ClosedTotals { summary: &self.summary, tallies, gaps, last_gap }
    }

    /// Every gap up to `as_of`, oldest first.
    pub(super) fn gaps(
        &self,
        evidence: &Evidence,
        policy: &Policy,
        as_of: Timestamp,
    ) -> impl Iterator<Item = Gap> {
        self.gap_list.iter().copied().chain(self.closed(evidence, policy, as_of).last_gap)
    }

    /// Whether every current witness is within the limits of all rules.
    pub fn witnesses_are_harmless(&self, policy: &Policy) -> bool {
        self.last_wait.is_harmless(policy)
    }

    /// The time of the first witness's sample.
    pub fn first_sample(&self) -> Option<Timestamp> {
        self.summary.span.map(|(first, _)| first)
    }

    /// All the samples, suspects included.
    pub fn bin(&self) -> Option<Bin> {
        self.summary.bin
    }

    /// `now`, or the time of the last sample if that is later. A sample may be a little ahead of our
    /// clock, and must count all the same.
    pub fn present(&self, now: Timestamp) -> Timestamp {
        self.bin().map_or(now, |bin| bin.last.max(now))
    }

    /// The soonest that a bottle can be watched enough not to be `unknown`, if nothing changes about
    /// the time before `fixed`. `None` if it has a gap that is too long already.
    pub fn watched_enough_at(
        &self,
        evidence: &Evidence,
        policy: &Policy,
        fixed: Timestamp,
    ) -> Option<Timestamp> {
        // A gap that began since `open` may yet be covered, and any other may yet end at `fixed`.
        let open = fixed - evidence.max_interval(policy);
        let lasting = self.gaps(evidence, policy, fixed).filter(|gap| gap.period.from < open);
        let lasting = lasting.map(|gap| gap.unvouched - (gap.period.to.max(fixed) - fixed));
        let mut unwatched = Seconds::ZERO;
        for unvouched in lasting {
            if unvouched > policy.max_gap.seconds() {
                return None;
            }
            unwatched += unvouched.max(Seconds::ZERO);
        }
        // At best, all the time from the last sample or from `fixed` on is covered.
        let last = self.summary.span.map(|(_, last)| last).filter(|at| *at >= open);
        let has_recent_gap = self.gap_list.last().is_some_and(|gap| gap.period.to >= open);
        let from = if has_recent_gap { open } else { last.unwrap_or(fixed).min(fixed) };
        let for_share = unwatched.0 as f64 * policy.min_coverage / (1.0 - policy.min_coverage);
        let needed = Seconds((for_share as i64).min(Timestamp::MAX.unix()));
        Some(from + (needed.max(policy.min_history.seconds()) - self.summary.integrals.covered))
    }
}

impl ClosedTotals<'_> {
    pub fn covered(&self) -> Seconds {
        self.summary.integrals.covered
    }

    pub fn is_empty(&self) -> bool {
        self.summary.samples == 0
    }
}
