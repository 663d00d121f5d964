//! Policies: which temperatures count as harm, and how closely a bottle must have been watched.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::Verdict;
use super::rule::{Rule, TemperatureLimit};
use super::series::MEAN_WINDOW;
use crate::domain::units::{Interval, Name, Seconds, Temperature, fold_for_search};

const fn above(celsius: i8, allowance: Seconds, verdict: Verdict) -> Rule {
    Rule { limit: TemperatureLimit::Above(Temperature::degrees(celsius)), allowance, verdict }
}

const fn below(celsius: i8, allowance: Seconds, verdict: Verdict) -> Rule {
    Rule { limit: TemperatureLimit::Below(Temperature::degrees(celsius)), allowance, verdict }
}

const VERY_HOT: Rule = above(39, Seconds::hours(6), Verdict::Exposed);
const FREEZING: Rule = below(-6, Seconds::hours(3), Verdict::Exposed);
const EXTREMELY_HOT: Rule = above(50, Seconds::hours(1), Verdict::Exposed);
/// These temperatures harm any wine, so every policy gets these rules unless it turns them off.
const SAFETY_RULES: [Rule; 3] = [EXTREMELY_HOT, VERY_HOT, FREEZING];

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    /// The longest wait between samples that still counts as watched.
    pub max_interval: Interval,
    /// A longer gap makes the verdict `unknown`.
    pub max_gap: Interval,
    /// Less watched time than this makes the verdict `unknown`.
    pub min_history: Interval,
    /// A smaller share of watched time than this makes the verdict `unknown`.
    pub min_coverage: f64,
    /// Air that is beyond a limit for no longer than this does not count, unless the mean over the
    /// hour around it is beyond the limit too.
    pub min_excursion: Interval,
    pub rules: Vec<Rule>,
    /// Whether the three most serious default rules are added to `rules`.
    pub safety_rules: bool,
    /// The wine styles judged by this policy, unless a wine names its own.
    pub styles: Vec<Name>,
}

impl Default for Policy {
    /// `docs/verdict.md` gives the basis of each rule.
    fn default() -> Self {
        use Verdict::{Exposed, Watch};
        let rules = vec![
            VERY_HOT,
            above(30, Seconds::hours(18), Exposed),
            above(25, Seconds::days(60), Exposed),
            FREEZING,
            EXTREMELY_HOT,
            above(28, Seconds::hours(3), Watch),
            above(39, Seconds::hours(1), Watch),
            above(25, Seconds::hours(48), Watch),
            above(20, Seconds::days(90), Watch),
            below(0, Seconds::hours(24), Watch),
        ];
        Self {
            max_interval: Seconds::hours(12).into(),
            max_gap: Seconds::hours(48).into(),
            min_history: Seconds::hours(24).into(),
            min_coverage: 0.9,
            min_excursion: Seconds::minutes(30).into(),
            rules,
            safety_rules: true,
            styles: Vec::new(),
        }
    }
}

impl Policy {
    /// Whether `temperature` counts toward no rule.
    pub fn is_harmless(&self, temperature: Temperature) -> bool {
        !self.rules.iter().any(|rule| rule.limit.is_passed_by(temperature))
    }

    /// All the temperatures that count toward no rule.
    pub fn harmless(&self) -> RangeInclusive<Temperature> {
        let [mut min, mut max] = [i16::MIN, i16::MAX].map(Temperature::from_hundredths);
        for rule in &self.rules {
            match rule.limit {
                TemperatureLimit::Above(limit) => max = max.min(limit),
                TemperatureLimit::Below(limit) => min = min.max(limit),
            }
        }
        min..=max
    }

    /// `min_coverage` as a percentage, rounded to a tenth.
    pub(super) fn min_coverage_percent(&self) -> f64 {
        (self.min_coverage * 1e3).round() / 10.0
    }

    /// The longest that a sample is taken to hold while its sensor is silent.
    pub(super) fn max_hold(&self) -> Seconds {
        self.max_gap.max(self.max_interval).seconds()
    }

    /// How far before and after a moment samples must be loaded to decide how that moment counts,
    /// for sensors with this `max_interval`.
    pub fn context(&self, max_interval: Seconds) -> Seconds {
        let neighbours = max_interval + max_interval;
        self.max_hold() + neighbours + self.min_excursion.seconds() + MEAN_WINDOW
    }

    fn add_safety_rules(&mut self) {
        for rule in SAFETY_RULES {
            if self.safety_rules && !self.rules.contains(&rule) {
                self.rules.push(rule);
            }
        }
    }

    fn check(&self) -> Result<(), &'static str> {
        if self.max_interval.seconds() == Seconds::ZERO {
            Err("`max_interval` must be at least \"1s\"")
        } else if !(0.0..=1.0).contains(&self.min_coverage) {
            Err("`min_coverage` must be between 0 and 1")
        } else if self.rules.is_empty() {
            Err("`rules` is empty, so no temperature would ever count as harm")
        } else {
            Ok(())
        }
    }
}

/// Every policy by name. There is always one called `default`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "BTreeMap<String, Policy>")]
pub struct Policies(BTreeMap<String, Policy>);

pub(super) const DEFAULT_NAME: &str = "default";

impl Default for Policies {
    fn default() -> Self {
        Self(BTreeMap::from([(DEFAULT_NAME.to_owned(), Policy::default())]))
    }
}

impl TryFrom<BTreeMap<String, Policy>> for Policies {
    type Error = String;

    fn try_from(mut policies: BTreeMap<String, Policy>) -> Result<Self, String> {
        policies.entry(DEFAULT_NAME.to_owned()).or_default();
        let mut claimed = BTreeMap::new();
        for (name, policy) in &policies {
            policy.check().map_err(|problem| format!("policy {name:?}: {problem}"))?;
            for style in &policy.styles {
                if let Some(other) = claimed.insert(fold_for_search(style), name) {
                    return Err(format!(
                        "policies {other:?} and {name:?} both claim style `{style}`"
                    ));
                }
            }
        }
        policies.values_mut().for_each(Policy::add_safety_rules);
        Ok(Self(policies))
    }
}

impl Policies {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    pub fn all(&self) -> impl Iterator<Item = &Policy> {
        self.0.values()
    }

    /// The policy that a wine names, else the one for its style, else the default.
    pub fn choose(&self, named: Option<&str>, style: Option<&str>) -> (&str, &Policy) {
        let by_style = || {
            let style = fold_for_search(style?);
            self.0
                .iter()
                .find(|(_, policy)| policy.styles.iter().any(|s| fold_for_search(s) == style))
        };
        let (name, policy) = named
            .and_then(|name| self.0.get_key_value(name))
            .or_else(by_style)
            .or_else(|| self.0.get_key_value(DEFAULT_NAME))
            .expect("there is always a default policy");
        (name, policy)
    }

    /// The policy for what has no wine, such as a zone's or a lot's own history.
    pub fn default_policy(&self) -> &Policy {
        self.choose(None, None).1
    }

    /// The longest [`Policy::context`] of any policy, for any sensor.
    pub fn context(&self) -> Seconds {
        let contexts = self.0.values().map(|policy| policy.context(policy.max_hold()));
        contexts.max().unwrap_or_default()
    }

    /// Whether `temperature` counts toward no rule of any policy.
    pub fn is_harmless(&self, temperature: Temperature) -> bool {
        self.0.values().all(|policy| policy.is_harmless(temperature))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wines_own_policy_comes_before_its_styles() {
        let policies: Policies = toml::from_str("fizz.styles = ['Sparkling']\nport = {}").unwrap();
        assert_eq!(policies.choose(Some("port"), Some("sparkling")).0, "port");
        assert_eq!(policies.choose(None, Some("sparkling")).0, "fizz");
        assert_eq!(policies.choose(None, Some("red")).0, "default");
    }

    #[test]
    fn every_policy_has_the_safety_rules_once_unless_it_says_otherwise() {
        let own = "rules = [{ below = -6, for = '3h', verdict = 'exposed' }]";
        let written = format!("a.{own}\nb.{own}\nb.safety_rules = false");
        let policies: Policies = toml::from_str(&written).unwrap();
        let rules = |name| policies.choose(Some(name), None).1.rules.clone();
        assert_eq!(rules("a"), [FREEZING, EXTREMELY_HOT, VERY_HOT]);
        assert_eq!(rules("b"), [FREEZING]);
        assert_eq!(rules("default"), Policy::default().rules);
    }

    #[test]
    fn refuses_an_invalid_policy() {
        for (written, cause) in [
            ("a.rules = []", "`rules` is empty"),
            ("a.min_coverage = 90", "between 0 and 1"),
            ("a.rules = [{ for = '1h', verdict = 'watch' }]", "exactly one of"),
            ("a.rules = [{ above = 30, for = '0s', verdict = 'watch' }]", "at least"),
            ("a.rules = [{ above = 30, for = '1h', verdict = 'ok' }]", "must be \"watch\""),
            ("a.rules = [{ above = 104, for = '1h', verdict = 'watch' }]", "-60 and 100"),
            ("a.styles = ['Rosé']\nb.styles = ['rose']", "both claim"),
        ] {
            let error = toml::from_str::<Policies>(written).unwrap_err().to_string();
            assert!(error.contains(cause), "{written}: {error}");
        }
    }
}
