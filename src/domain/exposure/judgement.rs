//! From a fold's sums to a verdict and its figures.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::fold::{MKT_ENERGY, ZERO_CELSIUS};
use super::reasons::Reason;
use super::rule::Limit;
use super::{Disclosure, Fold, Life, Policy, Wording};
use crate::domain::units::{Seconds, Temperature, Timestamp};

/// From best to worst.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// Watched closely enough, and never harmed.
    Ok,
    /// Not watched closely enough to say.
    Unknown,
    /// Slightly harmed, or possibly harmed.
    Watch,
    /// Harmed.
    Exposed,
}

/// A verdict with its evidence.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Judgement {
    pub verdict: Verdict,
    pub policy: String,
    pub as_of: Timestamp,
    /// The verdict in one sentence.
    pub summary: String,
    /// Everything that holds, gravest first.
    pub reasons: Vec<Reason>,
    /// Every rule of the policy.
    pub rules: Vec<RuleUse>,
    pub history: History,
    /// What was assumed or corrected, for the buyer to know.
    #[serde(default)]
    pub disclosures: Vec<Disclosure>,
}

/// How much of one rule's allowance is used.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RuleUse {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub above: Option<Temperature>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub below: Option<Temperature>,
    pub verdict: Verdict,
    pub limit_seconds: Seconds,
    /// Watched time in which one of the sensors closest to the wine was beyond the limit.
    pub seconds: Seconds,
    /// Watched time in which any sensor was, unwatched time next to such a sample, and the time of
    /// suspect samples that were.
    pub possible_seconds: Seconds,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct History {
    /// The first sample.
    pub from: Option<Timestamp>,
    /// The last sample.
    pub to: Option<Timestamp>,
    pub samples: u64,
    pub covered_seconds: Seconds,
    /// All gaps together, less what staff have vouched for.
    pub gap_seconds: Seconds,
    pub longest_gap_seconds: Seconds,
    pub min_celsius: Option<Temperature>,
    pub max_celsius: Option<Temperature>,
    /// The lowest suspect sample, if it is below `min_celsius`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suspect_min_celsius: Option<Temperature>,
    /// The highest suspect sample, if it is above `max_celsius`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suspect_max_celsius: Option<Temperature>,
    pub mean_celsius: Option<Temperature>,
    /// Mean kinetic temperature.
    pub mkt_celsius: Option<Temperature>,
    /// How much older the wine is than at 13 °C: an estimate, used by no rule.
    pub extra_ageing_days: f64,
}

impl Fold {
    /// The verdict at `as_of`, once the fold has taken in the timeline up to then.
    pub fn verdict(&self, life: &Life, policy: &Policy, as_of: Timestamp) -> Verdict {
        self.closed(life, policy, as_of).closed_verdict(policy)
    }

    /// The same, with its reasons and figures.
    pub fn judge(
        &self,
        life: &Life,
        (name, policy): (&str, &Policy),
        as_of: Timestamp,
        wording: &Wording,
    ) -> Judgement {
        let fold = self.closed(life, policy, as_of);
        let verdict = fold.closed_verdict(policy);
        let history = fold.history();
        let reasons = wording.reasons(&fold, life, policy);
        let rules = policy.rules.iter().zip(&fold.tallies).map(|(rule, [certain, possible])| {
            let (above, below) = match rule.limit {
                Limit::Above(limit) => (Some(limit), None),
                Limit::Below(limit) => (None, Some(limit)),
            };
            RuleUse {
                above,
                below,
                verdict: rule.verdict,
                limit_seconds: rule.allowance,
                seconds: certain.seconds,
                possible_seconds: possible.seconds,
            }
        });
        Judgement {
            verdict,
            policy: name.to_owned(),
            as_of,
            summary: wording.summary(verdict, &reasons, &history),
            reasons,
            rules: rules.collect(),
            history,
            disclosures: wording.disclosures(&fold, life, (name, policy), life.end(as_of)),
        }
    }

    /// The first moment, from `now` to `latest`, at which silence alone would change the verdict.
    pub fn expiry(
        &self,
        life: &Life,
        policy: &Policy,
        now: Timestamp,
        latest: Timestamp,
    ) -> Timestamp {
        let verdict = self.verdict(life, policy, now);
        let holds = |at| self.verdict(life, policy, at) == verdict;
        if holds(latest) {
            return latest;
        }
        // Silence only ever makes a verdict worse, so we can bisect.
        let mut same = now;
        let mut changed = latest;
        while changed - same > Seconds(1) {
            let middle = same + Seconds((changed - same).0 / 2);
            *(if holds(middle) { &mut same } else { &mut changed }) = middle;
        }
        changed
    }

    pub(super) fn closed(&self, life: &Life, policy: &Policy, as_of: Timestamp) -> Self {
        let mut fold = self.clone();
        fold.close(life, policy, life.end(as_of));
        fold
    }

    fn closed_verdict(&self, policy: &Policy) -> Verdict {
        let by_rule = policy.rules.iter().zip(&self.tallies).map(|(rule, [certain, possible])| {
            if certain.seconds >= rule.allowance {
                rule.verdict
            } else if possible.seconds >= rule.allowance {
                Verdict::Watch
            } else {
                Verdict::Ok
            }
        });
        let is_unknown = self.has_short_history(policy)
            || self.has_low_coverage(policy)
            || self.has_long_gap(policy);
        by_rule.fold(if is_unknown { Verdict::Unknown } else { Verdict::Ok }, Verdict::max)
    }

    /// No policy can make a bottle without a single sample `ok`.
    pub(super) fn has_short_history(&self, policy: &Policy) -> bool {
        self.is_empty() || self.covered < policy.min_history.seconds()
    }

    pub(super) fn has_low_coverage(&self, policy: &Policy) -> bool {
        self.coverage().is_some_and(|share| share < policy.min_coverage)
    }

    pub(super) fn has_long_gap(&self, policy: &Policy) -> bool {
        self.gaps.worst.first().is_some_and(|gap| gap.unvouched > policy.max_gap.seconds())
    }

    /// Covered time as a share of covered time and gaps.
    pub(super) fn coverage(&self) -> Option<f64> {
        let whole = self.covered + self.gaps.unvouched;
        (whole > Seconds::ZERO).then(|| self.covered.0 as f64 / whole.0 as f64)
    }

    fn history(&self) -> History {
        let covered = self.covered.0 as f64;
        let if_covered = |celsius| Temperature::from_celsius(celsius).filter(|_| covered > 0.0);
        let extra_days = (self.ageing - covered) / Seconds::days(1).0 as f64;
        let (min, max) = self.extremes.get().unzip();
        let (suspect_min, suspect_max) = self.suspect_extremes.get().unzip();
        History {
            from: self.first_sample(),
            to: self.span.map(|(_, last)| last),
            samples: self.samples,
            covered_seconds: self.covered,
            gap_seconds: self.gaps.unvouched,
            longest_gap_seconds: self.gaps.longest,
            min_celsius: min,
            max_celsius: max,
            suspect_min_celsius: suspect_min.filter(|it| min.is_none_or(|min| *it < min)),
            suspect_max_celsius: suspect_max.filter(|it| max.is_none_or(|max| *it > max)),
            mean_celsius: if_covered(self.celsius / covered),
            mkt_celsius: if_covered(MKT_ENERGY / -(self.kinetic / covered).ln() - ZERO_CELSIUS),
            // Adding zero turns a negative zero into a plain one.
            extra_ageing_days: (extra_days * 100.0).round() / 100.0 + 0.0,
        }
    }
}
