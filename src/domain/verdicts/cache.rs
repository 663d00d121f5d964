//! When a cached verdict may be trusted. Lists and counts show cached verdicts; the till, a sale and
//! a bottle's own page never do.
//!
//! Each cached verdict has a time at which it is *due* to be worked out again. Three things set it:
//!
//! 1. Time can change a verdict: silence by making a gap too long, and routine samples by adding
//!    enough watched time. [`CachedVerdict::new`] finds when either can first happen.
//! 2. A write that touches the bottle makes it due at once. The exception is a write whose
//!    [`Impact`] is routine, if the verdict is *settled*. That spares most bottles most of the time.
//! 3. Every verdict is due after a day.
//!
//! If the verdict is not worked out soon after it is due, [`listed`] stops showing it as `ok`.

use super::assessment::Assessment;
use crate::domain::alerts::unknown::UnknownState;
use crate::domain::exposure::{Policies, RuleUsage, Verdict};
use crate::domain::units::{BottleId, Sample, Seconds, Timestamp};

/// Only samples and sightings that are at most this old can be routine.
pub const ROUTINE_WINDOW: Seconds = Seconds::minutes(15);
/// How long a cached `ok` is still shown after it was due. The view `listed_verdicts`, by which
/// lists are filtered and counted, has the same figure, and a test holds the two together.
const MAX_OVERDUE: Seconds = Seconds::minutes(1);
/// Every bottle in stock is judged at least this often, which keeps its checkpoint recent.
const MAX_CACHE_AGE: Seconds = Seconds::days(1);
/// Changes may wait this long for the updater, so a routine one may reach that much further back
/// than [`ROUTINE_WINDOW`].
const MAX_CHANGE_DELAY: Seconds = Seconds::minutes(1);
/// How soon a bottle whose stored data cannot be read is tried again.
pub const UNREADABLE_RETRY_INTERVAL: Seconds = Seconds::hours(1);

/// How much a write can matter to the verdicts of the bottles that it touches.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Impact {
    None,
    /// It only adds recent harmless samples, or lengthens a stay by a recent sighting. That cannot
    /// change a settled verdict before it is due.
    Routine,
    Full,
}

impl Impact {
    /// Of storing `samples` in a series. `since` is the time of the first that was new or different,
    /// and `is_in_order` says whether that is later than all that the series held.
    pub fn of_samples(
        samples: &[Sample],
        since: Timestamp,
        is_in_order: bool,
        policies: &Policies,
        now: Timestamp,
    ) -> Self {
        let is_harmless = |sample: &Sample| policies.is_harmless(sample.temperature);
        let is_routine =
            is_in_order && since >= now - ROUTINE_WINDOW && samples.iter().all(is_harmless);
        if is_routine { Self::Routine } else { Self::Full }
    }
}

/// The verdict that lists show for a cached one. `overdue_by` is negative if it is not due yet.
pub fn listed(cached: Verdict, overdue_by: Seconds) -> Verdict {
    if overdue_by > MAX_OVERDUE { distrusted(cached) } else { cached }
}

/// What is left of a cached verdict that cannot be confirmed. Harm stays, but `ok` does not.
fn distrusted(cached: Verdict) -> Verdict {
    if cached == Verdict::Ok { Verdict::Unknown } else { cached }
}

/// What to cache for a bottle whose stored data cannot be read. One that was `ok` is reported at once.
pub fn unreadable(before: UnknownState, now: Timestamp) -> UnknownState {
    UnknownState {
        verdict: distrusted(before.verdict),
        was_known: before.was_known || before.verdict != Verdict::Unknown,
        alert_unknown_at: (before.verdict == Verdict::Ok)
            .then_some(now)
            .or(before.alert_unknown_at),
    }
}

/// A verdict with all that is cached beside it.
#[derive(Debug)]
pub struct CachedVerdict<'a> {
    pub bottle: BottleId,
    pub due_at: Timestamp,
    /// Whether routine writes leave it as it is.
    pub is_settled: bool,
    /// The verdict, and when to report it if it is `unknown`.
    pub state: UnknownState,
    pub policy: &'a str,
    /// How much of each rule's allowance the bottle has used, for alerts' forecasts.
    pub usage: RuleUsage,
}

impl<'a> CachedVerdict<'a> {
    /// `before` is what was cached until now.
    pub fn new(
        assessment: &Assessment,
        before: UnknownState,
        policies: &'a Policies,
        now: Timestamp,
    ) -> Self {
        let Assessment { bottle, as_of, totals, .. } = assessment;
        let evidence = &bottle.evidence;
        let (policy_name, policy) = bottle.policy(policies);
        let verdict = assessment.verdict(policies);
        let has_left = evidence.left_at.is_some_and(|at| at <= *as_of);
        let mut due_at = Timestamp::MAX;
        let mut has_long_gap = false;
        let mut is_settled = assessment.is_steady(policy, now);
        if has_left {
            // No routine write reaches back to the time in which such a bottle was in stock.
            let is_long_gone = evidence.end(*as_of) + ROUTINE_WINDOW + ROUTINE_WINDOW < *as_of;
            is_settled = is_long_gone || is_settled && verdict != Verdict::Unknown;
        } else {
            due_at = totals.expiry(evidence, policy, *as_of, *as_of + MAX_CACHE_AGE);
        }
        if !has_left && verdict == Verdict::Unknown {
            // A gap that grows too long leaves this verdict as it is, but must raise an alert.
            match totals.long_gap_at(evidence, policy, *as_of, due_at) {
                Some(at) if at > *as_of => due_at = at,
                found => has_long_gap = found.is_some(),
            }
            // Routine writes can make it `ok`, but only once enough time has been watched.
            let fixed = now - ROUTINE_WINDOW - MAX_CHANGE_DELAY;
            let soonest = totals.watched_enough_at(evidence, policy, fixed);
            let soonest = soonest.map_or(Timestamp::MAX, |at| at - Timestamp::CLOCK_TOLERANCE);
            is_settled &= soonest > now;
            if is_settled {
                due_at = due_at.min(soonest);
            }
        }
        let mut state = before.next(verdict, has_long_gap, now);
        // This keeps sold bottles out of the index that every sweep for alerts reads.
        state.alert_unknown_at.take_if(|_| has_left);
        Self {
            bottle: bottle.id,
            due_at,
            is_settled,
            state,
            policy: policy_name,
            usage: totals.usage(evidence, policy, *as_of),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::domain::evidence::Facts;
    use crate::domain::exposure::{CorrectedSensor, SensorAssignment};
    use crate::domain::summaries::MemoryStore;
    use crate::domain::units::{Period, SensorId, Temperature};
    use crate::domain::verdicts::assessment::{BottleEvidence, BottleFacts, Purpose};

    const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);

    /// The verdict, how many hours it may be trusted for, and whether it is settled, for a stopper
    /// that took a sample in each of these `hours` before now.
    fn cached(
        hours: impl IntoIterator<Item = i64>,
        left_at: Option<Timestamp>,
    ) -> (Verdict, i64, bool) {
        let policies = Policies::default();
        let sensor = Arc::new(CorrectedSensor::new(SensorId(1), "stopper".into()));
        let own = vec![SensorAssignment { sensor, period: Period::ALWAYS, undone_by: None }];
        let bottle = BottleFacts {
            id: BottleId(1),
            epc: "AA".parse().unwrap(),
            policy: None,
            style: None,
            checkpoint: Default::default(),
            facts: Facts { own, left_at, ..Facts::default() },
        };
        let sample =
            |ago| Sample { at: NOW - Seconds::hours(ago), temperature: Temperature::CELLAR };
        let mut store = MemoryStore::default();
        store.add(SensorId(1), hours.into_iter().map(sample));
        let bottle = BottleEvidence::new(bottle, &policies);
        let sums = store.attempt(bottle.subject(&policies), NOW, |it, at| it.add_up(at, true));
        let assessment = Assessment::new(bottle, sums, Purpose::Cache, NOW);
        let before =
            UnknownState { verdict: Verdict::Unknown, was_known: false, alert_unknown_at: None };
        let cached = CachedVerdict::new(&assessment, before, &policies, NOW);
        (cached.state.verdict, (cached.due_at - NOW).0 / 3600, cached.is_settled)
    }

    #[test]
    fn a_verdict_is_trusted_for_a_day_or_until_silence_would_change_it() {
        assert_eq!(cached(0..2400, None), (Verdict::Ok, 24, true));
        let (verdict, hours, _) = cached(0..48, None);
        assert!(verdict == Verdict::Ok && hours < 24, "{verdict:?} for {hours} hours");
    }

    #[test]
    fn an_unknown_verdict_is_settled_until_routine_samples_could_change_it() {
        assert_eq!(cached(0..0, None), (Verdict::Unknown, 23, true));
        assert_eq!(cached(0..5, None), (Verdict::Unknown, 19, true));
        assert_eq!(cached((0..500).chain(560..600), None), (Verdict::Unknown, 24, true));
        // A gap of 20 hours needs 180 that were watched.
        assert_eq!(cached((0..100).chain(119..195), None), (Verdict::Unknown, 5, true));
        assert!(matches!(cached(2..25, None), (Verdict::Unknown, _, false)));
        let (verdict, hours, is_settled) = cached(1..3, Some(NOW - Seconds::hours(1)));
        assert_eq!((verdict, is_settled), (Verdict::Unknown, true));
        assert!(hours > 24 * 365);
    }

    #[test]
    fn only_an_ok_is_hidden_and_only_once_it_is_over_a_minute_late() {
        assert_eq!(listed(Verdict::Ok, Seconds(60)), Verdict::Ok);
        assert_eq!(listed(Verdict::Ok, Seconds(61)), Verdict::Unknown);
        for harmed in [Verdict::Watch, Verdict::Exposed] {
            assert_eq!(listed(harmed, Seconds::days(9)), harmed);
        }
    }

    #[test]
    fn a_bottle_that_cannot_be_read_is_no_longer_ok_and_is_reported() {
        let before = |verdict| UnknownState { verdict, was_known: false, alert_unknown_at: None };
        let expected = UnknownState {
            verdict: Verdict::Unknown,
            was_known: true,
            alert_unknown_at: Some(NOW),
        };
        assert_eq!(unreadable(before(Verdict::Ok), NOW), expected);
        assert_eq!(unreadable(before(Verdict::Exposed), NOW).verdict, Verdict::Exposed);
    }

    #[test]
    fn only_recent_harmless_samples_in_order_are_routine() {
        for (minutes_ago, celsius, is_in_order, expected) in [
            (15, 13, true, Impact::Routine),
            (16, 13, true, Impact::Full),
            (0, 35, true, Impact::Full),
            (0, 13, false, Impact::Full),
        ] {
            let at = NOW - Seconds::minutes(minutes_ago);
            let samples = [Sample { at, temperature: Temperature::degrees(celsius) }];
            let impact = Impact::of_samples(&samples, at, is_in_order, &Policies::default(), NOW);
            assert_eq!(impact, expected, "{samples:?}");
        }
    }
}
