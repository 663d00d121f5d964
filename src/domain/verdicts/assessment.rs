//! A bottle on its way to a verdict: its facts, its evidence, and at last its totals.

use super::cache::ROUTINE_WINDOW;
use crate::domain::evidence::Facts;
use crate::domain::exposure::{
    Evidence, ExposureTotals, Judgement, Policies, Policy, Verdict, Wording,
};
use crate::domain::summaries::{AddedUp, Checkpoint, Subject};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Timestamp};

/// A bottle as it is stored, without its samples.
#[derive(Debug)]
pub struct BottleFacts {
    pub id: BottleId,
    pub epc: Epc,
    /// The policy that its wine names.
    pub policy: Option<String>,
    /// Its wine's style, which chooses the policy if the wine names none.
    pub style: Option<String>,
    pub checkpoint: Checkpoint,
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
    checkpoint: Checkpoint,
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

    pub fn subject<'a>(&'a self, policies: &'a Policies) -> Subject<'a> {
        Subject::new(&self.evidence, self.policy(policies).1).with_checkpoint(&self.checkpoint)
    }
}

/// Why a bottle is being assessed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// For its verdict at this moment, leaving out later samples.
    AsOf(Timestamp),
    /// For its present verdict.
    Now,
    /// For its present verdict, with a new checkpoint if it needs one.
    Cache,
}

/// A bottle whose timeline has been added up.
#[derive(Debug)]
pub struct Assessment {
    pub bottle: BottleEvidence,
    pub as_of: Timestamp,
    pub totals: ExposureTotals,
    last_anomaly: Option<Timestamp>,
    /// Set only for [`Purpose::Cache`], if the stored one is to be replaced.
    pub checkpoint: Option<Checkpoint>,
}

impl Assessment {
    pub fn new(bottle: BottleEvidence, sums: AddedUp, purpose: Purpose, now: Timestamp) -> Self {
        let AddedUp { totals, last_anomaly, checkpoint } = sums;
        let as_of = if let Purpose::AsOf(as_of) = purpose { as_of } else { totals.present(now) };
        Self { bottle, as_of, totals, last_anomaly, checkpoint }
    }

    pub fn verdict(&self, policies: &Policies) -> Verdict {
        self.totals.verdict(&self.bottle.evidence, self.bottle.policy(policies).1, self.as_of)
    }

    pub fn first_sample(&self) -> Option<Timestamp> {
        self.totals.first_sample()
    }

    pub fn judge(&self, policies: &Policies, wording: &Wording) -> Judgement {
        self.totals.judge(&self.bottle.evidence, self.bottle.policy(policies), self.as_of, wording)
    }

    /// Whether no routine sample or sighting can worsen the verdict, by changing how the recent part
    /// of the timeline counts.
    pub(super) fn is_steady(&self, policy: &Policy, now: Timestamp) -> bool {
        let evidence = &self.bottle.evidence;
        let recently = now - ROUTINE_WINDOW;
        self.last_anomaly.is_none_or(|at| at < recently - evidence.context(policy))
            && evidence.awaits_sightings_until.is_none_or(|until| until < recently)
            && self.totals.witnesses_are_harmless(policy)
    }
}
