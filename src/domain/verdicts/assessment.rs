//! Adds up a bottle's timeline from a checkpoint onwards, and chooses where to make new checkpoints.

use std::collections::HashMap;

use super::cache::ROUTINE_WINDOW;
use super::checkpoint::Checkpoint;
use super::series_head::SeriesHeads;
use crate::domain::evidence::Facts;
use crate::domain::exposure::{
    Evidence, ExposureTotals, Judgement, Policies, Policy, Timeline, Verdict, Wording,
};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Period, Sample, Seconds, SensorId, Timestamp};

/// One checkpoint is kept at each multiple of this, besides the newest.
const CHECKPOINT_INTERVAL: Seconds = Seconds::days(30);
/// Samples and sightings are seldom later than this, so a checkpoint this old will probably last.
const MIN_CHECKPOINT_AGE: Seconds = Seconds::hours(1);
/// A new checkpoint must spare later verdicts this many samples to be worth writing.
const MIN_SAMPLES_PER_CHECKPOINT: usize = 32;

/// A bottle as it is stored, without its samples.
#[derive(Debug)]
pub struct BottleFacts {
    pub id: BottleId,
    pub epc: Epc,
    /// The policy that its wine names.
    pub policy: Option<String>,
    /// Its wine's style, which chooses the policy if the wine names none.
    pub style: Option<String>,
    /// Its newest checkpoint.
    pub checkpoint: Option<Vec<u8>>,
    pub facts: Facts,
}

/// A bottle with all that its verdict depends on, except the samples.
#[derive(Debug)]
pub struct BottleEvidence {
    pub id: BottleId,
    pub epc: Epc,
    policy: Option<String>,
    style: Option<String>,
    pub evidence: Evidence,
    /// Its newest checkpoint.
    checkpoint: Option<Vec<u8>>,
}

impl BottleEvidence {
    pub fn new(bottle: BottleFacts, policies: &Policies) -> Self {
        let BottleFacts { id, epc, policy, style, checkpoint, facts } = bottle;
        let evidence = facts.evidence(policies.choose(policy.as_deref(), style.as_deref()).1);
        Self { id, epc, policy, style, evidence, checkpoint }
    }

    /// The policy that judges it, with its name.
    pub fn policy<'a>(&self, policies: &'a Policies) -> (&'a str, &'a Policy) {
        policies.choose(self.policy.as_deref(), self.style.as_deref())
    }

    pub fn has_checkpoints(&self) -> bool {
        self.checkpoint.is_some()
    }
}

/// The period of each series that is needed for the part `within` of a timeline. It is
/// `None` for a series of which no sample is needed.
pub fn needed_samples<'a>(
    evidence: &'a Evidence,
    policy: &Policy,
    within: Period,
) -> impl Iterator<Item = (SensorId, Option<Period>)> + use<'a> {
    let context = evidence.context(policy);
    let within = within.overlap(Period::through(evidence.end(Timestamp::MAX)));
    evidence.series().map(move |(series, feed)| {
        let near = within.and_then(|within| feed.period.overlap(within.widened(context)));
        (series, near.map(|period| period.widened(context)))
    })
}

/// Why a bottle is being assessed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// For its verdict at this moment, leaving out later samples.
    AsOf(Timestamp),
    /// For its present verdict.
    Now,
    /// For its present verdict, with new checkpoints and all else that the cache needs.
    Cache,
}

impl Purpose {
    /// The moment after which no sample is looked at.
    fn last(self) -> Timestamp {
        if let Self::AsOf(as_of) = self { as_of } else { Timestamp::MAX }
    }
}

/// A bottle whose timeline has been added up.
#[derive(Debug)]
pub struct Assessment {
    pub bottle: BottleEvidence,
    pub as_of: Timestamp,
    pub totals: ExposureTotals,
    /// Whether no routine change can worsen the verdict. Set only for [`Purpose::Cache`].
    pub is_steady: bool,
    /// The horizon of the checkpoint that it began from. Any later one is stale.
    pub resumed_at: Option<Timestamp>,
    /// New ones, oldest first.
    pub checkpoints: Vec<Checkpoint>,
}

impl Assessment {
    pub fn verdict(&self, policies: &Policies) -> Verdict {
        self.totals.verdict(&self.bottle.evidence, self.bottle.policy(policies).1, self.as_of)
    }

    pub fn first_sample(&self) -> Option<Timestamp> {
        self.totals.first_sample()
    }

    pub fn judge(&self, policies: &Policies, wording: &Wording) -> Judgement {
        self.totals.judge(&self.bottle.evidence, self.bottle.policy(policies), self.as_of, wording)
    }

    /// The new checkpoints replace the stored ones from this horizon on. The one that the totals began
    /// from is kept only if it is one of those at regular intervals.
    pub fn first_replaced_horizon(&self) -> Timestamp {
        match self.resumed_at {
            Some(horizon) if horizon == horizon.floor(CHECKPOINT_INTERVAL) => horizon + Seconds(1),
            horizon => horizon.unwrap_or(Timestamp::MIN),
        }
    }
}

/// A bottle that is about to be assessed, and the checkpoint that its totals are to start from.
#[derive(Debug)]
pub struct PendingAssessment<'a> {
    pub bottle: BottleEvidence,
    policy: &'a Policy,
    purpose: Purpose,
    /// No later sample counts.
    end: Timestamp,
    start: Option<Checkpoint>,
}

impl<'a> PendingAssessment<'a> {
    /// Starts from the bottle's newest checkpoint, if that was made for its present evidence and policy.
    pub fn new(bottle: BottleEvidence, policies: &'a Policies, purpose: Purpose) -> Self {
        let (_, policy) = bottle.policy(policies);
        let end = bottle.evidence.end(purpose.last());
        let newest = bottle.checkpoint.as_deref().and_then(Checkpoint::decode);
        let start = newest.filter(|checkpoint| checkpoint.suits(&bottle.evidence, policy, end));
        Self { bottle, policy, purpose, end, start }
    }

    pub fn has_start(&self) -> bool {
        self.start.is_some()
    }

    /// Starts from the first of the bottle's `stored` checkpoints that is still right, if any is.
    pub fn choose_start<'b>(
        &mut self,
        stored: impl Iterator<Item = &'b [u8]>,
        heads: &SeriesHeads,
    ) {
        let evidence = &self.bottle.evidence;
        self.start = stored.filter_map(Checkpoint::decode).find(|checkpoint| {
            checkpoint.is_current(evidence, self.policy, heads)
                && checkpoint.suits(evidence, self.policy, self.end)
        });
    }

    /// Drops its checkpoint if a sample has arrived late for it, and says whether it did.
    pub fn drop_stale_start(&mut self, heads: &SeriesHeads) -> bool {
        self.start
            .take_if(|start| !start.is_current(&self.bottle.evidence, self.policy, heads))
            .is_some()
    }

    pub fn needed_samples(&self) -> impl Iterator<Item = (SensorId, Option<Period>)> {
        needed_samples(&self.bottle.evidence, self.policy, self.remaining())
    }

    /// `samples` must have the [`needed_samples`](Self::needed_samples), as they were at `heads`.
    pub fn finish(
        self,
        heads: &SeriesHeads,
        samples: &HashMap<SensorId, Vec<Sample>>,
        now: Timestamp,
    ) -> Assessment {
        let Self { policy, purpose, .. } = self;
        let evidence = &self.bottle.evidence;
        let timeline =
            Timeline::new(evidence, policy, self.remaining(), purpose.last(), |id| &samples[&id]);
        let as_of = match purpose {
            Purpose::AsOf(as_of) => as_of,
            // A sample may be a little ahead of our clock, and must count all the same.
            _ => timeline.span().map_or(now, |(_, newest)| newest.max(now)),
        };
        let is_for_cache = purpose == Purpose::Cache;
        let stops =
            if is_for_cache { self.checkpoint_times(&timeline, heads, now) } else { Vec::new() };
        let is_steady = is_for_cache && self.is_steady(&timeline, now);

        let resumed_at = self.start.as_ref().map(|start| start.horizon);
        let mut totals =
            self.start.map_or_else(|| ExposureTotals::new(policy), |start| start.totals);
        let mut checkpoints = Vec::new();
        for stop @ (reached, _) in stops {
            totals.advance(evidence, policy, &timeline, reached);
            checkpoints.push(Checkpoint::new(totals.clone(), stop, evidence, policy, heads));
        }
        totals.finish(evidence, policy, &timeline);
        let is_steady = is_steady && totals.witnesses_are_harmless(policy);
        Assessment { bottle: self.bottle, as_of, totals, is_steady, resumed_at, checkpoints }
    }

    /// The part of the timeline that is still to be added up.
    fn remaining(&self) -> Period {
        let from = self.start.as_ref().map_or(Timestamp::MIN, |start| start.reached + Seconds(1));
        Period { from, ..Period::through(self.end) }
    }

    /// Where new checkpoints are worth making: once a month, and at the latest moment that is likely
    /// to last. Each is given as the moment that its totals reach, and its horizon.
    fn checkpoint_times(
        &self,
        timeline: &Timeline,
        heads: &SeriesHeads,
        now: Timestamp,
    ) -> Vec<(Timestamp, Timestamp)> {
        let evidence = &self.bottle.evidence;
        let context = evidence.context(self.policy);
        // A sensor's next sample invalidates any checkpoint whose horizon is after its last one. So
        // the horizon is no later than the last sample of any sensor that is still reporting.
        let current = evidence
            .series()
            .filter(|(_, feed)| feed.period.to + context > now - MIN_CHECKPOINT_AGE);
        let lasts = current.filter_map(|(series, _)| heads.of(series).last_at);
        let silent_before = now - evidence.max_interval(self.policy);
        let newest = lasts
            .filter(|at| *at >= silent_before)
            .fold(evidence.end(now - MIN_CHECKPOINT_AGE), Timestamp::min);

        let Some((first, _)) = timeline.span() else { return Vec::new() };
        let months = std::iter::successors(Some(first.floor(CHECKPOINT_INTERVAL)), |at| {
            Some(*at + CHECKPOINT_INTERVAL)
        });
        let resumed_at = self.start.as_ref().map(|start| start.horizon);
        let mut stops = Vec::new();
        let mut added = 0;
        for horizon in months.take_while(|at| *at < newest).chain([newest]) {
            let reached = Checkpoint::reach(horizon, evidence, self.policy, timeline);
            let count = timeline.count_through(reached);
            let is_monthly = horizon < newest;
            if Some(horizon) > resumed_at
                && count >= added + if is_monthly { 1 } else { MIN_SAMPLES_PER_CHECKPOINT }
            {
                added = count;
                stops.push((reached, horizon));
            }
        }
        stops
    }

    /// Whether no routine sample or sighting can change how the recent part of the timeline counts.
    fn is_steady(&self, timeline: &Timeline, now: Timestamp) -> bool {
        let evidence = &self.bottle.evidence;
        let lately = now - ROUTINE_WINDOW - evidence.context(self.policy);
        timeline.has_no_anomaly(Period::between(Some(lately), None))
            && evidence.awaits_sightings_until.is_none_or(|until| until < now - ROUTINE_WINDOW)
            && evidence.feeds.iter().all(|feed| feed.sensor.offsets.is_empty())
    }
}
