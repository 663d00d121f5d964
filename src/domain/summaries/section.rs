//! A section: the summary of one period of a timeline, with what that summary depends on.

use serde::{Deserialize, Serialize};

use super::Result;
use super::fingerprint::Fingerprint;
use super::subject::Inputs;
use crate::domain::exposure::{Extremes, Policy, Summary};
use crate::domain::units::{Period, Seconds, Timestamp};
use crate::domain::verdicts::series_head::SeriesHeads;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Section {
    pub period: Period,
    pub summary: Summary,
    pub reach: Reach,
    pub basis: Basis,
    /// The latest sample within its reach that is beyond a limit, or may be a spike.
    pub last_anomaly: Option<Timestamp>,
}

/// How far a section's dependencies go. Both periods enclose its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reach {
    /// It matters which sensors count for the bottle in this period.
    pub feeds: Period,
    /// It matters what they measured in this period.
    pub samples: Period,
}

impl Reach {
    pub fn whole(self) -> Period {
        self.feeds.hull(self.samples)
    }

    pub fn hull(self, other: Self) -> Self {
        Self { feeds: self.feeds.hull(other.feeds), samples: self.samples.hull(other.samples) }
    }
}

/// Under which policies a section is right.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Basis {
    /// Nothing happened in it: no gap, and no sample beyond a limit. It is the same under any policy
    /// that allows these temperatures and this wait, so most sections outlast a change of policy.
    Uneventful {
        temperatures: Extremes,
        longest_wait: Seconds,
    },
    Policy(PolicyDigest),
}

impl Basis {
    pub fn suits(self, inputs: Inputs<'_>) -> bool {
        match self {
            Self::Policy(digest) => digest == inputs.digest,
            Self::Uneventful { temperatures, longest_wait } => {
                let is_harmless = |it| inputs.policy.is_harmless(it);
                temperatures.get().is_none_or(|(min, max)| is_harmless(min) && is_harmless(max))
                    && longest_wait <= inputs.policy.max_interval.seconds()
            }
        }
    }

    fn join(self, other: Self) -> Self {
        match (self, other) {
            (
                Self::Uneventful { mut temperatures, longest_wait },
                Self::Uneventful { temperatures: others, longest_wait: other_wait },
            ) => {
                temperatures.join(others);
                Self::Uneventful { temperatures, longest_wait: longest_wait.max(other_wait) }
            }
            (of_policy @ Self::Policy(_), _) | (_, of_policy) => of_policy,
        }
    }
}

/// A hash of the settings of a policy that bear on summaries. The time that a rule allows, and the
/// verdict that it gives, do not.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct PolicyDigest(Fingerprint);

impl PolicyDigest {
    pub fn of(policy: &Policy) -> Self {
        let limits = Vec::from_iter(policy.rules.iter().map(|rule| rule.limit));
        let times = [policy.max_interval, policy.max_gap, policy.min_excursion];
        Self(Fingerprint::of_bytes(&super::encode(&(limits, times.map(|it| it.seconds())))))
    }

    pub fn bytes(&self) -> &[u8] {
        self.0.bytes()
    }
}

impl Section {
    /// For a period in which no sensor counts, nor in the `max_interval` around it.
    pub fn blank(period: Period, inputs: Inputs<'_>) -> Self {
        Self {
            period,
            summary: Summary::blank(),
            reach: Reach { feeds: period.widened(inputs.max_interval), samples: period },
            basis: Basis::Policy(inputs.digest),
            last_anomaly: None,
        }
    }

    /// Joins sections that follow each other. `None` if there are none.
    pub fn join<'a>(
        mut sections: impl Iterator<Item = &'a Self>,
        inputs: Inputs<'_>,
    ) -> Result<Option<Self>> {
        let Some(mut whole) = sections.next().cloned() else { return Ok(None) };
        for later in sections {
            whole.summary.append(&later.summary, inputs.evidence, inputs.policy)?;
            whole.period.to = later.period.to;
            whole.depend_on(later);
        }
        Ok(Some(whole))
    }

    /// Records that `other` has become part of this section.
    pub fn depend_on(&mut self, other: &Self) {
        self.reach = self.reach.hull(other.reach);
        self.basis = self.basis.join(other.basis);
        self.last_anomaly = self.last_anomaly.max(other.last_anomaly);
    }

    pub fn is_harmless(&self) -> bool {
        self.last_anomaly.is_none()
    }
}

/// A section that is kept for later.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SavedSection {
    pub section: Section,
    fingerprint: Fingerprint,
}

impl SavedSection {
    pub fn new(section: Section, inputs: Inputs<'_>, heads: &SeriesHeads) -> Self {
        Self { fingerprint: Fingerprint::new(inputs, heads, section.reach), section }
    }

    /// Whether working it out again would give the same.
    pub fn is_current(&self, inputs: Inputs<'_>, heads: &SeriesHeads) -> bool {
        self.section.basis.suits(inputs)
            && self.fingerprint == Fingerprint::new(inputs, heads, self.section.reach)
    }
}
