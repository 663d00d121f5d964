//! Decides which sensors' samples count for a bottle, during which periods, and in which role.
//!
//! [`Facts`] are what the store keeps about a bottle, and [`Facts::life`] is the one place that
//! draws conclusions from them. It does no I/O. `docs/verdict.md` states its rules for users.

mod amendments;
mod facts;
mod lots;
#[cfg(test)]
mod tests;
mod zones;

use std::sync::Arc;

pub use facts::{Amendment, AmendmentKind, Assignment, Facts, Lot, Zone};

use crate::domain::exposure::{Change, Feed, Life, Note, Place, Policy, Role};
use crate::domain::units::{Period, Periods};

impl Facts {
    /// Works out the bottle's feeds, and everything else but the samples that its verdict needs.
    pub fn life(&self, policy: &Policy) -> Life {
        let mut builder = FeedBuilder::new(self, policy);
        builder.add_feeds(Place::Stopper, None, &self.own, Period::ALWAYS, Role::Witness);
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
        builder.life
    }
}

/// Builds a [`Life`] from [`Facts`]. Its steps are in `lots`, `zones` and `amendments`.
struct FeedBuilder<'a> {
    facts: &'a Facts,
    policy: &'a Policy,
    /// The times out of stock. Zones' and lots' sensors say nothing about the bottle during them.
    absences: Periods,
    life: Life,
}

impl<'a> FeedBuilder<'a> {
    fn new(facts: &'a Facts, policy: &'a Policy) -> Self {
        let life = Life {
            first_seen: facts.first_seen,
            left_at: facts.left_at,
            absences: facts.absences.clone(),
            vouches: facts.vouches.clone(),
            notes: facts.notes.clone(),
            ..Life::default()
        };
        Self { facts, policy, absences: facts.absences.iter().copied().collect(), life }
    }

    /// Adds feeds with this `role` for the `sensors` of one place. Each covers the part of `period`
    /// in which its sensor was assigned there. A file whose import was undone is set aside instead.
    fn add_feeds(
        &mut self,
        place: Place,
        place_name: Option<&Arc<str>>,
        sensors: &[Assignment],
        period: Period,
        role: Role,
    ) {
        let parts = match place {
            Place::Stopper => vec![period],
            _ => self.absences.missing_from(period),
        };
        for Assignment { sensor, period: assigned, undone_by } in sensors {
            let role = undone_by.map_or(role, |id| Role::SetAside(Change::UndoneImport(id)));
            let feeds =
                parts.iter().filter_map(|part| part.overlap(*assigned)).map(|period| Feed {
                    sensor: sensor.clone(),
                    place,
                    place_name: place_name.cloned(),
                    period,
                    since: assigned.from,
                    role,
                    travels_along: place == Place::Stopper && sensor.is_logger,
                });
            self.life.feeds.extend(feeds);
        }
    }

    /// Adds a note about `change`, unless there is one already.
    fn add_note(&mut self, change: Change, period: Period, reason: Option<&str>) {
        if self.life.notes.iter().all(|note| note.change != change) {
            self.life.notes.push(Note { change, period, reason: reason.map(str::to_owned) });
        }
    }
}
