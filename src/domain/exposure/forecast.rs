//! Forecasts how soon bottles get a worse verdict if the present temperature lasts, or if their
//! sensors stay silent.

use super::rule::Rule;
use super::{Evidence, ExposureTotals, Policy, Verdict};
use crate::domain::units::{Sample, Seconds, Timestamp};

/// How much of each rule's allowance a bottle had used when it was judged.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RuleUsage {
    /// The time certainly beyond each limit, in the order of the policy's rules. Trailing zeros are
    /// left out.
    pub certain: Vec<Seconds>,
    /// The time possibly beyond each limit, in the same form.
    pub possible: Vec<Seconds>,
    /// Certain time is counted up to this sample.
    pub last_sample_at: Option<Timestamp>,
    /// Possible time is counted up to this moment.
    pub judged_at: Timestamp,
}

impl ExposureTotals {
    pub fn usage(&self, evidence: &Evidence, policy: &Policy, as_of: Timestamp) -> RuleUsage {
        let totals = self.closed(evidence, policy, as_of);
        let [certain, possible] = [0, 1].map(|which| {
            let mut used: Vec<_> = totals.tallies.iter().map(|pair| pair[which].seconds).collect();
            while used.last() == Some(&Seconds::ZERO) {
                used.pop();
            }
            used
        });
        let last_sample_at = totals.summary.span.map(|(_, last)| last);
        RuleUsage { certain, possible, last_sample_at, judged_at: as_of }
    }

    /// The first moment, from `now` to `latest`, at which the bottle has a gap longer than
    /// `max_gap` if no more samples come.
    pub fn long_gap_at(
        &self,
        evidence: &Evidence,
        policy: &Policy,
        now: Timestamp,
        latest: Timestamp,
    ) -> Option<Timestamp> {
        let has_long_gap = |at| self.closed(evidence, policy, at).has_long_gap(policy);
        if !has_long_gap(latest) {
            return None;
        }
        // Silence only ever lengthens a gap, so we can bisect.
        let mut without = now - Seconds(1);
        let mut with = if has_long_gap(now) { now } else { latest };
        while with - without > Seconds(1) {
            let middle = without + Seconds((with - without).0 / 2);
            *(if has_long_gap(middle) { &mut with } else { &mut without }) = middle;
        }
        Some(with)
    }
}

/// Bottles with the same policy, verdict and usage, which therefore have the same time left.
#[derive(Debug)]
pub struct BottleGroup<'a> {
    pub bottles: i64,
    pub policy: &'a Policy,
    pub verdict: Verdict,
    pub usage: RuleUsage,
}

/// How many bottles are heading for a verdict, and how soon the first of them gets it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Countdown {
    pub bottles: i64,
    pub left: Seconds,
}

/// The countdown to each bad verdict. A field is `None` if no bottle would get that verdict.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Forecast {
    pub watch: Option<Countdown>,
    pub exposed: Option<Countdown>,
}

impl Forecast {
    /// What happens if the temperature of the last of `samples` lasts from now on. `samples` are
    /// oldest first.
    pub fn new(groups: &[BottleGroup<'_>], samples: &[Sample], now: Timestamp) -> Self {
        let mut forecast = Self::default();
        let mut runs = RunStarts { samples, starts: Vec::new() };
        for group in groups.iter().filter(|group| group.verdict < Verdict::Exposed) {
            let mut until_watch = None;
            let mut until_exposed = None;
            for (index, rule) in group.policy.rules.iter().enumerate() {
                let Some(since) = runs.start(rule) else { continue };
                // The time beyond the limit since the bottle was judged is not in its usage yet.
                let left = |used: &[Seconds], counted_to: Timestamp| {
                    let uncounted = (now - counted_to.max(since)).max(Seconds::ZERO);
                    let used = used.get(index).copied().unwrap_or_default() + uncounted;
                    (rule.allowance - used).max(Seconds::ZERO)
                };
                let RuleUsage { certain, possible, last_sample_at, judged_at } = &group.usage;
                // The samples may have come late, after the bottle was judged without them.
                let is_news = last_sample_at.is_some_and(|at| at < since)
                    && possible.get(index).is_none_or(|used| *used == Seconds::ZERO);
                let counted_to = if is_news { since } else { *judged_at };
                until_watch = sooner(until_watch, left(possible, counted_to));
                if rule.verdict == Verdict::Exposed {
                    let counted_to = last_sample_at.unwrap_or(*judged_at);
                    until_exposed = sooner(until_exposed, left(certain, counted_to));
                }
            }
            // Under a policy with no milder rule, a bottle turns `exposed` without a `watch`.
            let turns_watch = |left: &Seconds| {
                group.verdict < Verdict::Watch && until_exposed.is_none_or(|later| *left < later)
            };
            add_to_countdown(&mut forecast.watch, group.bottles, until_watch.filter(turns_watch));
            add_to_countdown(&mut forecast.exposed, group.bottles, until_exposed);
        }
        forecast
    }
}

/// Finds since when the samples have been beyond each limit, and caches that for all bottles.
struct RunStarts<'a> {
    samples: &'a [Sample],
    starts: Vec<(super::TemperatureLimit, Option<Timestamp>)>,
}

impl RunStarts<'_> {
    /// `None` if the last sample is not beyond the rule's limit.
    fn start(&mut self, rule: &Rule) -> Option<Timestamp> {
        if let Some((_, start)) = self.starts.iter().find(|(limit, _)| *limit == rule.limit) {
            return *start;
        }
        let is_beyond = |s: &&Sample| rule.limit.is_passed_by(s.temperature);
        let start = self.samples.iter().rev().take_while(is_beyond).last().map(|first| first.at);
        self.starts.push((rule.limit, start));
        start
    }
}

fn sooner(so_far: Option<Seconds>, left: Seconds) -> Option<Seconds> {
    Some(so_far.map_or(left, |so_far| so_far.min(left)))
}

fn add_to_countdown(countdown: &mut Option<Countdown>, bottles: i64, left: Option<Seconds>) {
    let Some(left) = left else { return };
    let countdown = countdown.get_or_insert(Countdown { bottles: 0, left });
    countdown.bottles += bottles;
    countdown.left = countdown.left.min(left);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::Temperature;

    const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);
    const RULES: &str = "rules = [{ above = 30, for = '18h', verdict = 'exposed' },
        { above = 28, for = '3h', verdict = 'watch' }, { below = 0, for = '24h', verdict = 'watch' }]";

    fn policy(text: &str) -> Policy {
        toml::from_str(text).unwrap()
    }

    /// A group that was judged just now, and has used these hours of each rule.
    fn group<'a>(
        policy: &'a Policy,
        bottles: i64,
        verdict: Verdict,
        [certain, possible]: [&[i64]; 2],
    ) -> BottleGroup<'a> {
        let hours = |used: &[i64]| used.iter().copied().map(Seconds::hours).collect();
        let usage = RuleUsage {
            certain: hours(certain),
            possible: hours(possible),
            last_sample_at: Some(NOW),
            judged_at: NOW,
        };
        BottleGroup { bottles, policy, verdict, usage }
    }

    /// The bottles and the hours left until `watch`, and until `exposed`. Each sample in `history`
    /// is given as hours ago and degrees.
    fn forecast(groups: &[BottleGroup<'_>], history: &[(i64, i8)]) -> [Option<(i64, i64)>; 2] {
        let sample = |&(hours, celsius): &(i64, i8)| Sample {
            at: NOW - Seconds::hours(hours),
            temperature: Temperature::degrees(celsius),
        };
        let samples: Vec<_> = history.iter().map(sample).collect();
        let Forecast { watch, exposed } = Forecast::new(groups, &samples, NOW);
        [watch, exposed].map(|part| part.map(|it| (it.bottles, it.left.0 / 3600)))
    }

    #[test]
    fn possible_time_leads_to_watch_and_only_certain_time_to_exposed() {
        let policy = policy(RULES);
        let groups = [
            group(&policy, 200, Verdict::Ok, [&[], &[]]),
            group(&policy, 40, Verdict::Unknown, [&[1, 1], &[2, 2]]),
        ];
        assert_eq!(forecast(&groups, &[(0, 31)]), [Some((240, 1)), Some((240, 17))]);
    }

    #[test]
    fn only_rules_that_the_temperature_passes_count() {
        let policy = policy(RULES);
        let groups = [group(&policy, 1, Verdict::Ok, [&[], &[]])];
        assert_eq!(forecast(&groups, &[(0, 30)]), [Some((1, 3)), None]);
        assert_eq!(forecast(&groups, &[(0, -1)]), [Some((1, 24)), None]);
        assert_eq!(forecast(&groups, &[(1, 40), (0, 28)]), [None, None]);
        assert_eq!(forecast(&groups, &[]), [None, None]);
    }

    #[test]
    fn a_bottle_is_left_out_of_a_verdict_that_it_has_reached() {
        let policy = policy(RULES);
        let groups = [
            group(&policy, 1, Verdict::Ok, [&[], &[]]),
            group(&policy, 2, Verdict::Watch, [&[10, 10], &[10, 10]]),
            group(&policy, 4, Verdict::Exposed, [&[20, 20], &[20, 20]]),
        ];
        assert_eq!(forecast(&groups, &[(0, 31)]), [Some((1, 3)), Some((3, 8))]);
    }

    #[test]
    fn each_bottle_is_under_its_own_policy() {
        let usual = policy(RULES);
        let strict = policy("rules = [{ above = 25, for = '5h', verdict = 'exposed' }]");
        let groups =
            [group(&usual, 1, Verdict::Ok, [&[], &[]]), group(&strict, 2, Verdict::Ok, [&[], &[]])];
        assert_eq!(forecast(&groups, &[(0, 26)]), [None, Some((2, 5))]);
        assert_eq!(forecast(&groups, &[(0, 31)]), [Some((1, 3)), Some((3, 5))]);
    }

    #[test]
    fn time_beyond_a_limit_since_the_bottle_was_judged_is_used_up() {
        let policy = policy(RULES);
        let mut stale = group(&policy, 1, Verdict::Ok, [&[], &[]]);
        stale.usage.last_sample_at = Some(NOW - Seconds::hours(9));
        stale.usage.judged_at = NOW - Seconds::hours(9);
        let groups = [stale];
        assert_eq!(forecast(&groups, &[(3, 13), (2, 29), (1, 31)]), [Some((1, 1)), Some((1, 17))]);
        assert_eq!(forecast(&groups, &[(12, 31)]), [Some((1, 0)), Some((1, 9))]);
    }

    #[test]
    fn late_samples_count_though_the_bottle_was_judged_after_their_time() {
        let policy = policy(RULES);
        let mut unaware = group(&policy, 1, Verdict::Ok, [&[], &[]]);
        unaware.usage.last_sample_at = Some(NOW - Seconds::hours(2));
        assert_eq!(forecast(&[unaware], &[(1, 31), (0, 31)]), [Some((1, 2)), Some((1, 17))]);
    }

    #[test]
    fn finds_the_second_in_which_silence_makes_a_gap_too_long() {
        let policy = Policy::default();
        let evidence = Evidence { first_seen: Some(NOW), ..Evidence::default() };
        let long_gap_at = |from, to| {
            let [from, to] = [from, to].map(|hours| NOW + Seconds::hours(hours));
            ExposureTotals::replay(&evidence, &policy, &Default::default())
                .long_gap_at(&evidence, &policy, from, to)
                .map(|at| at - NOW)
        };
        assert_eq!(long_gap_at(0, 48), None);
        assert_eq!(long_gap_at(30, 54), Some(Seconds::hours(48) + Seconds(1)));
        assert_eq!(long_gap_at(50, 74), Some(Seconds::hours(50)));
    }
}
