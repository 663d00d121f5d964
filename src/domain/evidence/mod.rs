//! Decides which sensors' samples count for a bottle, during which periods, and in which role.
//!
//! [`Facts`] are what the store keeps about a bottle, and [`Facts::evidence`] is the one place that
//! draws conclusions from them. It does no I/O. `docs/verdict.md` states its rules for users.

mod amendments;
mod facts;
mod lots;
#[cfg(test)]
mod tests;
mod zones;

use std::sync::Arc;

pub use facts::{AmendmentFacts, AmendmentKind, Facts, LotFacts, ZoneFacts};

use crate::domain::exposure::{
    ChangeNote, Evidence, Feed, FeedPlace, FeedRole, Policy, SensorAssignment, StaffChange,
};
use crate::domain::units::{Period, Periods};

impl Facts {
    /// Works out the bottle's feeds, and everything else but the samples that its verdict needs.
    pub fn evidence(&self, policy: &Policy) -> Evidence {
        let mut builder = FeedBuilder::new(self, policy);
        builder.add_feeds(FeedPlace::Stopper, None, &self.own, Period::ALWAYS, FeedRole::Witness);
        builder.add_lots();
        builder.add_stays();
        builder.add_time_between_stays();
        builder.add_zones_left_for_lots();
        builder.add_unseen_arrivals();
        builder.add_visits();
        builder.add_vouches();
        // Amendments come last: what one set aside is found by comparing with the feeds added
        // above.
        builder.add_amendments();
        builder.evidence
    }
}

/// Builds an [`Evidence`] from [`Facts`]. Its steps are in `lots`, `zones` and `amendments`.
struct FeedBuilder<'a> {
    facts: &'a Facts,
    policy: &'a Policy,
    /// The times out of stock. Zones' and lots' sensors say nothing about the bottle during them.
    absences: Periods,
    evidence: Evidence,
}

impl<'a> FeedBuilder<'a> {
    fn new(facts: &'a Facts, policy: &'a Policy) -> Self {
        let evidence = Evidence {
            first_seen: facts.first_seen,
            left_at: facts.left_at,
            absences: facts.absences.clone(),
            vouches: facts.vouches.clone(),
            notes: facts.notes.clone(),
            ..Evidence::default()
        };
        Self { facts, policy, absences: facts.absences.iter().copied().collect(), evidence }
    }

    /// Adds feeds with this `role` for the `sensors` of one place. Each covers the part of `period`
    /// in which its sensor was assigned there. A file whose import was undone is set aside instead.
    fn add_feeds(
        &mut self,
        place: FeedPlace,
        place_name: Option<&Arc<str>>,
        sensors: &[SensorAssignment],
        period: Period,
        role: FeedRole,
    ) {
        let parts = match place {
            FeedPlace::Stopper => vec![period],
            _ => self.absences.missing_from(period),
        };
        for sensor in sensors {
            let feeds = parts.iter().filter_map(|part| sensor.feed(place, *part, role));
            let named = feeds.map(|feed| Feed { place_name: place_name.cloned(), ..feed });
            self.evidence.feeds.extend(named);
        }
    }

    /// Adds a note about `change`, unless there is one already.
    fn add_note(&mut self, change: StaffChange, period: Period, reason: Option<&str>) {
        if self.evidence.notes.iter().all(|note| note.change != change) {
            self.evidence.notes.push(ChangeNote {
                change,
                period,
                reason: reason.map(str::to_owned),
            });
        }
    }
}
