//! Turns the totals over a timeline into a verdict and its figures.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::reasons::Reason;
use super::rule::TemperatureLimit;
use super::totals::ClosedTotals;
use super::{Disclosure, Evidence, ExposureTotals, Policy, Wording};
use crate::domain::units::{Seconds, Temperature, Timestamp};

/// Whether a bottle was kept well. From best to worst: `ok` (watched closely enough, and never
/// harmed), `unknown` (not watched closely enough to say), `watch` (slightly or possibly harmed)
/// and `exposed` (harmed).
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

/// A verdict with the reasons and figures behind it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Judgement {
    pub verdict: Verdict,
    /// The name of the policy that the bottle was judged by.
    pub policy: String,
    pub as_of: Timestamp,
    /// The verdict in one sentence.
    pub summary: String,
    /// Every finding that applies, most serious first.
    pub reasons: Vec<Reason>,
    /// Every rule of the policy, with the bottle's time beyond its limit.
    pub rules: Vec<RuleUse>,
    pub history: History,
    /// What was assumed or corrected, for the buyer to know.
    #[serde(default)]
    pub disclosures: Vec<Disclosure>,
}

/// One rule of the policy, and how much of the time that it allows the bottle has used.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RuleUse {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub above: Option<Temperature>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub below: Option<Temperature>,
    /// The verdict that the bottle gets once `seconds` reaches `limit_seconds`.
    pub verdict: Verdict,
    pub limit_seconds: Seconds,
    /// Watched time in which one of the sensors closest to the wine was beyond the limit.
    pub seconds: Seconds,
    /// Time in which the wine may have been beyond the limit: watched time in which any sensor was,
    /// unwatched time next to such a sample, and time in which a suspect sample was. If it reaches
    /// `limit_seconds`, the verdict is at least `watch`.
    pub possible_seconds: Seconds,
}

/// Figures that sum up a bottle's temperature record.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct History {
    /// The time of the first sample.
    pub from: Option<Timestamp>,
    /// The time of the last sample.
    pub to: Option<Timestamp>,
    pub samples: u64,
    /// How long the bottle was watched, with samples close enough together.
    pub covered_seconds: Seconds,
    /// The length of all gaps together, less the time that staff have vouched for.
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
    /// How many days more the wine has aged than it would have at 13 °C. This is an estimate, and
    /// no rule uses it.
    pub extra_ageing_days: f64,
}

impl ExposureTotals {
    /// The verdict at `as_of`. The timeline up to then must have been added.
    pub fn verdict(&self, evidence: &Evidence, policy: &Policy, as_of: Timestamp) -> Verdict {
        self.closed(evidence, policy, as_of).verdict(policy)
    }

    /// The verdict at `as_of`, with its reasons, figures and disclosures.
    pub fn judge(
        &self,
        evidence: &Evidence,
        (name, policy): (&str, &Policy),
        as_of: Timestamp,
        wording: &Wording,
    ) -> Judgement {
        let totals = self.closed(evidence, policy, as_of);
        let verdict = totals.verdict(policy);
        let history = totals.history();
        let reasons = wording.reasons(&totals, evidence, policy);
        let rules = policy.rules.iter().enumerate().map(|(index, rule)| {
            let [certain, possible] = totals.tallies.of_rule(index);
            let (above, below) = match rule.limit {
                TemperatureLimit::Above(limit) => (Some(limit), None),
                TemperatureLimit::Below(limit) => (None, Some(limit)),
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
            disclosures: wording.disclosures(
                &totals,
                evidence,
                (name, policy),
                evidence.end(as_of),
            ),
        }
    }

    /// The first moment after `now` at which the verdict would change if no more samples came, or
    /// `latest` if it would not change by then.
    pub fn expiry(
        &self,
        evidence: &Evidence,
        policy: &Policy,
        now: Timestamp,
        latest: Timestamp,
    ) -> Timestamp {
        let verdict = self.verdict(evidence, policy, now);
        let holds = |at| self.verdict(evidence, policy, at) == verdict;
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
}

impl ClosedTotals<'_> {
    fn verdict(&self, policy: &Policy) -> Verdict {
        let by_rule =
            policy.rules.iter().zip(self.tallies.iter()).map(|(rule, [certain, possible])| {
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

    /// Whether there is less covered time than `min_history`. This is always true if there is no
    /// sample, so that no policy can make such a bottle `ok`.
    pub(super) fn has_short_history(&self, policy: &Policy) -> bool {
        self.is_empty() || self.covered() < policy.min_history.seconds()
    }

    pub(super) fn has_low_coverage(&self, policy: &Policy) -> bool {
        self.coverage().is_some_and(|share| share < policy.min_coverage)
    }

    pub(super) fn has_long_gap(&self, policy: &Policy) -> bool {
        self.gaps.worst.first().is_some_and(|gap| gap.unvouched > policy.max_gap.seconds())
    }

    /// Covered time as a share of covered time plus unvouched gaps. `None` if both are zero.
    pub(super) fn coverage(&self) -> Option<f64> {
        let whole = self.covered() + self.gaps.unvouched;
        (whole > Seconds::ZERO).then(|| self.covered().0 as f64 / whole.0 as f64)
    }

    fn history(&self) -> History {
        let summary = self.summary;
        let (from, to) = summary.span.unzip();
        let (min, max) = summary.extremes.get().unzip();
        let (suspect_min, suspect_max) = summary.suspect_extremes.get().unzip();
        let extra_days = summary.integrals.extra_ageing_days();
        History {
            from,
            to,
            samples: summary.samples,
            covered_seconds: self.covered(),
            gap_seconds: self.gaps.unvouched,
            longest_gap_seconds: self.gaps.longest,
            min_celsius: min,
            max_celsius: max,
            suspect_min_celsius: suspect_min.filter(|it| min.is_none_or(|min| *it < min)),
            suspect_max_celsius: suspect_max.filter(|it| max.is_none_or(|max| *it > max)),
            mean_celsius: summary.integrals.mean(),
            mkt_celsius: summary.integrals.mean_kinetic(),
            // Adding zero turns a negative zero into a plain one.
            extra_ageing_days: (extra_days * 100.0).round() / 100.0 + 0.0,
        }
    }
}
