//! One rule of a policy: a temperature limit, the time allowed beyond it, and the verdict after
//! that.

use serde::{Deserialize, Serialize};

use super::Verdict;
use crate::domain::units::{Interval, Seconds, Temperature};

/// A temperature that a bottle should not pass.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TemperatureLimit {
    Above(Temperature),
    Below(Temperature),
}

impl TemperatureLimit {
    /// Whether `temperature` is strictly beyond the limit.
    pub fn is_passed_by(self, temperature: Temperature) -> bool {
        match self {
            Self::Above(limit) => temperature > limit,
            Self::Below(limit) => temperature < limit,
        }
    }
}

/// A bottle gets `verdict` once its total time beyond `limit` reaches `allowance`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "WrittenRule")]
pub struct Rule {
    pub limit: TemperatureLimit,
    pub allowance: Seconds,
    pub verdict: Verdict,
}

/// A rule as the configuration file writes it, before it is checked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenRule {
    above: Option<Temperature>,
    below: Option<Temperature>,
    r#for: Interval,
    verdict: Verdict,
}

impl TryFrom<WrittenRule> for Rule {
    type Error = &'static str;

    fn try_from(rule: WrittenRule) -> Result<Self, Self::Error> {
        let (limit, temperature) = match (rule.above, rule.below) {
            (Some(above), None) => (TemperatureLimit::Above(above), above),
            (None, Some(below)) => (TemperatureLimit::Below(below), below),
            _ => return Err("a rule needs exactly one of `above` and `below`"),
        };
        if !Temperature::PLAUSIBLE.contains(&temperature) {
            return Err("a rule's temperature must be between -60 and 100 °C");
        }
        if rule.r#for.seconds() == Seconds::ZERO {
            return Err("a rule's `for` must be at least \"1s\"");
        }
        if !matches!(rule.verdict, Verdict::Watch | Verdict::Exposed) {
            return Err("a rule's `verdict` must be \"watch\" or \"exposed\"");
        }
        Ok(Self { limit, allowance: rule.r#for.seconds(), verdict: rule.verdict })
    }
}
