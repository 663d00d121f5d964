//! Writes a verdict's summary and reasons, in words that a shop assistant can read aloud.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::gaps::Gap;
use super::judgement::History;
use super::rule::{Rule, TemperatureLimit};
use super::tally::RuleTally;
use super::totals::ClosedTotals;
use super::{Doubt, Evidence, FeedPlace, Policy, Verdict, Wording};
use crate::domain::units::{Period, Seconds, Timestamp};

/// What a reason is about: too long `above` or `below` a rule's temperature, a `gap` in which
/// nothing watched the bottle, too short a `history`, too low a `coverage`, or a gap that staff
/// `vouched` for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReasonKind {
    /// Too long above a rule's temperature, certainly or possibly.
    Above,
    /// Too long below a rule's temperature, certainly or possibly.
    Below,
    /// A time in which nobody watched.
    Gap,
    /// Too little watched time.
    History,
    /// Too small a share of watched time.
    Coverage,
    /// A gap that staff have vouched for.
    Vouched,
}

/// One finding behind a verdict.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Reason {
    pub kind: ReasonKind,
    /// The verdict that this reason would give by itself.
    pub verdict: Verdict,
    pub message: String,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

impl Reason {
    fn new(kind: ReasonKind, verdict: Verdict, period: Option<Period>, message: String) -> Self {
        Self { kind, verdict, message, from: period.map(|p| p.from), to: period.map(|p| p.to) }
    }
}

impl Wording {
    pub(super) fn summary(
        &self,
        verdict: Verdict,
        reasons: &[Reason],
        history: &History,
    ) -> String {
        let most_serious = reasons.first().map_or("", |reason| &reason.message);
        match (verdict, history.min_celsius.zip(history.max_celsius)) {
            (Verdict::Ok, Some((min, max))) => {
                let [min, max] = [min, max].map(|temperature| self.scale.show(temperature));
                let range = if min == max {
                    format!("at {min}")
                } else {
                    format!("between {min} and {max}")
                };
                let but =
                    if reasons.is_empty() { String::new() } else { format!("; {most_serious}") };
                format!("Kept well: watched for {}, {range}{but}.", history.covered_seconds)
            }
            (Verdict::Exposed, _) => format!("Exposed to harmful temperatures: {most_serious}."),
            (Verdict::Watch, _) => format!("May have suffered: {most_serious}."),
            _ => format!("Not enough is known: {most_serious}."),
        }
    }

    /// Every reason that applies to totals that have been closed, most serious first.
    pub(super) fn reasons(
        &self,
        totals: &ClosedTotals,
        evidence: &Evidence,
        policy: &Policy,
    ) -> Vec<Reason> {
        let rules = policy.rules.iter().zip(totals.tallies.iter());
        let mut reasons: Vec<_> =
            rules.filter_map(|(rule, t)| self.rule_reason(rule, t, evidence)).collect();
        let unknown = |kind, message| Reason::new(kind, Verdict::Unknown, None, message);
        if totals.is_empty() {
            let message = "no temperature has been recorded for this bottle";
            reasons.push(unknown(ReasonKind::History, message.to_owned()));
        }
        let unvouched = totals.gaps.worst.iter().filter(|gap| gap.unvouched > Seconds::ZERO);
        reasons.extend(unvouched.clone().map(|gap| self.gap_reason(gap, policy)));
        let rest = unvouched.fold(totals.gaps.unvouched, |rest, gap| rest - gap.unvouched);
        if rest > Seconds::ZERO {
            let message = format!("{rest} more went unwatched in shorter gaps");
            reasons.push(Reason::new(ReasonKind::Gap, Verdict::Ok, None, message));
        }
        if !totals.is_empty() && totals.has_short_history(policy) {
            let needed = policy.min_history.seconds();
            let message = format!("watched for only {} so far ({needed} needed)", totals.covered());
            reasons.push(unknown(ReasonKind::History, message));
        }
        if let Some(share) = totals.coverage().filter(|_| totals.has_low_coverage(policy)) {
            let share = (share * 100.0).floor();
            let needed = policy.min_coverage_percent();
            let message = format!("watched for only {share}% of the time ({needed}% needed)");
            reasons.push(unknown(ReasonKind::Coverage, message));
        }
        reasons.extend(self.vouches(totals, evidence));
        reasons.sort_by_key(|reason| Reverse(reason.verdict));
        reasons
    }

    /// One reason for each vouch that covers some of a gap.
    pub(super) fn vouches(&self, totals: &ClosedTotals, evidence: &Evidence) -> Vec<Reason> {
        let reason = |(id, length)| {
            let parts = evidence.vouches.iter().filter(|vouch| vouch.id == id);
            let period = parts.clone().map(|vouch| vouch.period).reduce(Period::hull)?;
            let dates = self.dates(period);
            let why = &parts.clone().next()?.reason;
            let message = format!("staff vouch for {length} with no readings, {dates}: {why}");
            Some(Reason::new(ReasonKind::Vouched, Verdict::Ok, Some(period), message))
        };
        totals.gaps.vouched.iter().map(|(id, length)| (*id, *length)).filter_map(reason).collect()
    }

    /// The reason for one rule. `None` if even the possible time is short of its allowance.
    fn rule_reason(
        &self,
        rule: &Rule,
        [certain, possible]: &[RuleTally; 2],
        evidence: &Evidence,
    ) -> Option<Reason> {
        let (tally, verdict, doubt) = if certain.seconds >= rule.allowance {
            (certain, rule.verdict, "")
        } else if possible.seconds >= rule.allowance {
            (possible, Verdict::Watch, "possibly ")
        } else {
            return None;
        };
        let (kind, side, limit) = match rule.limit {
            TemperatureLimit::Above(limit) => (ReasonKind::Above, "above", limit),
            TemperatureLimit::Below(limit) => (ReasonKind::Below, "below", limit),
        };
        let message = format!(
            "{doubt}{} {side} {} (limit {}), {}{}{}",
            tally.seconds,
            self.scale.show(limit),
            rule.allowance,
            self.dates(tally.period?),
            why_suspects_count(&tally.doubts),
            place_names(&tally.places, evidence),
        );
        Some(Reason::new(kind, verdict, tally.period, message))
    }

    fn gap_reason(&self, gap: &Gap, policy: &Policy) -> Reason {
        let allowed = policy.max_gap.seconds();
        let (verdict, limit) = if gap.unvouched > allowed {
            (Verdict::Unknown, format!(" (limit {allowed})"))
        } else {
            (Verdict::Ok, String::new())
        };
        let why = if gap.away { ", while it was out of our stock" } else { "" };
        let dates = self.dates(gap.period);
        let message = format!("not watched for {}{limit}, {dates}{why}", gap.unvouched);
        Reason::new(ReasonKind::Gap, verdict, Some(gap.period), message)
    }
}

/// Such as `, measured where the bottle was last seen`.
fn why_suspects_count(doubts: &[Doubt]) -> String {
    let why = doubts.iter().map(|doubt| match doubt {
        Doubt::LastZone => "measured where the bottle was last seen",
        Doubt::NextZone => "measured where the bottle was next seen",
        Doubt::Visit => "measured where a reader heard the bottle",
        Doubt::DuringLot => "measured where the bottle was last seen before its journey",
        Doubt::OpenLot => "measured by the logger of a shipment that has no end",
        Doubt::FormerStopper => "measured by a stopper that the bottle then had",
        Doubt::Spike => "going by one reading that is far from those around it",
        Doubt::Held => "counting the time until the same sensor's next reading",
    });
    match why.collect::<Vec<_>>().join(" and ") {
        none if none.is_empty() => none,
        why => format!(", {why}"),
    }
}

/// Such as `, in lot Spring shipment and in zone shop`.
fn place_names(places: &[FeedPlace], evidence: &Evidence) -> String {
    let named = places.iter().filter_map(|place| {
        let name = evidence.feeds.iter().find(|feed| feed.place == *place)?.place_name.as_ref()?;
        let kind = if matches!(place, FeedPlace::Lot(_)) { "lot" } else { "zone" };
        Some(format!("in {kind} {name}"))
    });
    match named.collect::<Vec<_>>().join(" and ") {
        none if none.is_empty() => none,
        places => format!(", {places}"),
    }
}
