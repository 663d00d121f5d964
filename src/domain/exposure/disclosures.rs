//! Writes a verdict's disclosures, which tell the buyer what was assumed or corrected. No message
//! names a zone, a lot or a person.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::policy::DEFAULT_NAME;
use super::totals::ClosedTotals;
use super::{ChangeNote, Evidence, Policy, StaffChange, Wording};
use crate::domain::units::{Period, Seconds, Timestamp};

/// How many of the periods in which the bottle was not seen are listed one by one.
const MAX_LISTED_UNSEEN: usize = 5;

/// What a disclosure is about: a `correction` by staff, their `vouch` for a gap, an `assumed_place`
/// for a bottle that went unseen, or a `policy` that is not the built-in one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DisclosureKind {
    /// A person changed the evidence.
    Correction,
    /// Staff vouched for a gap.
    Vouch,
    /// The bottle went unseen for long, and is taken to have stayed where it was.
    AssumedPlace,
    /// The bottle is not judged by the built-in policy, or a sensor has its own `max_interval`.
    Policy,
}

/// Something that was assumed or corrected in reaching a verdict, and that the buyer should know.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Disclosure {
    pub kind: DisclosureKind,
    pub message: String,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

impl Disclosure {
    fn new(kind: DisclosureKind, period: Option<Period>, message: String) -> Self {
        let from = period.map(|period| period.from).filter(|at| *at > Timestamp::MIN);
        let to = period.map(|period| period.to).filter(|at| *at < Timestamp::MAX);
        Self { kind, message, from, to }
    }
}

impl Wording {
    /// All the disclosures for totals that were closed at `end`.
    pub(super) fn disclosures(
        &self,
        totals: &ClosedTotals,
        evidence: &Evidence,
        (name, policy): (&str, &Policy),
        end: Timestamp,
    ) -> Vec<Disclosure> {
        let notes = evidence.notes.iter().filter(|note| note.period.from <= end);
        let mut all: Vec<_> =
            notes.filter_map(|note| self.correction(note, totals, policy)).collect();
        all.dedup();
        all.extend(self.vouches(totals, evidence).into_iter().map(|reason| Disclosure {
            kind: DisclosureKind::Vouch,
            message: reason.message,
            from: reason.from,
            to: reason.to,
        }));
        all.extend(self.assumed_places(evidence, policy, end));
        let settings =
            [custom_policy_message(name, policy), custom_interval_message(evidence, policy, end)];
        let settings = settings.into_iter().flatten();
        all.extend(settings.map(|message| Disclosure::new(DisclosureKind::Policy, None, message)));
        all
    }

    /// The disclosure of one change by staff. `None` if this kind of change is disclosed only when
    /// it set aside samples, or harmful samples, and it did not.
    fn correction(
        &self,
        note: &ChangeNote,
        totals: &ClosedTotals,
        policy: &Policy,
    ) -> Option<Disclosure> {
        let set_aside = totals.summary.set_aside.get(note.change);
        let extremes = set_aside.extremes.get();
        let if_any = set_aside.period;
        let if_harmful = if_any.filter(|_| {
            extremes.is_some_and(|(min, max)| !policy.is_harmless(min) || !policy.is_harmless(max))
        });
        // A correction with both ends is dated as staff gave it, and any other by its samples.
        let is_bounded = note.period.from > Timestamp::MIN && note.period.to < Timestamp::MAX;
        let given = |samples| if is_bounded { note.period } else { samples };
        let (what, period) = match note.change {
            StaffChange::Void(_) => ("staff declared a sensor faulty", given(if_any?)),
            StaffChange::Offset(_) => ("staff adjusted a sensor's readings", given(if_any?)),
            StaffChange::UndoneImport(_) => ("staff withdrew a logger's file", if_harmful?),
            StaffChange::StatedStay(_) => ("staff corrected where the bottle was", note.period),
            StaffChange::NewStopper(_) => ("staff gave the bottle a new stopper", note.period),
            StaffChange::ClearedClone(_) => {
                ("staff cleared a suspicion that its tag was copied", note.period)
            }
            StaffChange::ChangedLot(_) => {
                ("staff took a shipment's readings out of its record", if_any?)
            }
            StaffChange::AvoidedLot(_) => {
                ("staff took a shipment's readings out of its record", if_harmful?)
            }
            StaffChange::JoinedLot(_) => (
                "staff placed it in a shipment while its room was too warm or too cold",
                if_harmful?,
            ),
        };
        let mut message = format!("{what}, {}", self.dates(period));
        if let Some((min, max)) = extremes {
            let [min, max] = [min, max].map(|temperature| self.scale.show(temperature));
            let range =
                if min == max { format!("of {min}") } else { format!("from {min} to {max}") };
            let outcome = if matches!(note.change, StaffChange::Offset(_)) {
                "adjusted"
            } else {
                "set aside"
            };
            message += &format!("; readings {range} were {outcome}");
        }
        message += &match &note.reason {
            Some(reason) => format!(". Their reason: {reason}"),
            None => ". They gave no reason".to_owned(),
        };
        Some(Disclosure::new(DisclosureKind::Correction, Some(period), message))
    }

    fn assumed_places(
        &self,
        evidence: &Evidence,
        policy: &Policy,
        end: Timestamp,
    ) -> Vec<Disclosure> {
        let past = Period::between(None, Some(end));
        let unseen = evidence.unseen.iter().filter_map(|period| period.overlap(past));
        let mut unseen: Vec<_> =
            unseen.filter(|it| it.length() > policy.max_gap.seconds()).collect();
        unseen.sort_by_key(|period| (Reverse(period.length()), period.from));
        let shorter = unseen.split_off(unseen.len().min(MAX_LISTED_UNSEEN));
        unseen.sort();

        let assumed = |period, when: String| {
            let message =
                format!("the bottle was not seen {when}, and is assumed to have stayed put");
            Disclosure::new(DisclosureKind::AssumedPlace, Some(period), message)
        };
        let named = unseen.into_iter().map(|period| {
            assumed(period, format!("for {}, {}", period.length(), self.dates(period)))
        });
        let total = shorter.iter().fold(Seconds::ZERO, |sum, period| sum + period.length());
        let rest =
            shorter.iter().copied().reduce(Period::hull).map(|period| {
                assumed(period, format!("for at least {total} more in shorter spells"))
            });
        named.chain(rest).collect()
    }
}

/// Names a policy that is not the built-in one, and the settings in which it differs.
fn custom_policy_message(name: &str, policy: &Policy) -> Option<String> {
    let usual = Policy::default();
    let percent = policy.min_coverage_percent();
    let settings = [
        (policy.rules != usual.rules, "it has other limits for heat and cold".to_owned()),
        (
            policy.max_interval != usual.max_interval,
            format!("readings may be {} apart", policy.max_interval.seconds()),
        ),
        (policy.max_gap != usual.max_gap, format!("a gap may last {}", policy.max_gap.seconds())),
        (
            policy.min_history != usual.min_history,
            format!("{} of readings are enough", policy.min_history.seconds()),
        ),
        (
            policy.min_coverage != usual.min_coverage,
            format!("{percent}% of the time must be watched"),
        ),
        (
            policy.min_excursion != usual.min_excursion,
            format!("air may pass a limit for {} uncounted", policy.min_excursion.seconds()),
        ),
    ];
    let differences: Vec<_> =
        settings.into_iter().filter_map(|(differs, how)| differs.then_some(how)).collect();
    let how = match differences.join("; ") {
        none if none.is_empty() && name == DEFAULT_NAME => return None,
        none if none.is_empty() => "its limits are the same".to_owned(),
        some => some,
    };
    Some(format!("judged by the merchant's own policy \"{name}\", not the built-in one: {how}"))
}

fn custom_interval_message(evidence: &Evidence, policy: &Policy, end: Timestamp) -> Option<String> {
    let feeds = evidence.feeds.iter().filter(|feed| feed.period.from <= end);
    let longest = feeds.map(|feed| feed.sensor.max_interval(policy)).max()?;
    (longest > policy.max_interval.seconds()).then(|| {
        format!("a thermometer reports only on change, so its readings may be {longest} apart")
    })
}
