//! What each change by a person took out of a bottle's past, so that the buyer can be told.

use super::{Amendment, AmendmentKind, Assignment, Evidence};
use crate::exposure::{Change, Doubt, Feed, Place, Role};
use crate::presence::VisitKind;
use crate::units::{Period, Periods, Timestamp};

impl Evidence<'_> {
    pub(super) fn add_amendments(&mut self) {
        for amendment in &self.facts.amendments {
            let Amendment { id, kind, period, made_at, withdrawn_at, added, removed, .. } =
                amendment;
            if withdrawn_at.is_some() {
                // Taking a stopper back must not hide what it measured while it was on the bottle.
                let fitted = Period::between(Some(*made_at), *withdrawn_at);
                self.add(Place::Stopper, None, added, fitted, Role::Suspect(Doubt::FormerStopper));
                continue;
            }
            let change = match kind {
                AmendmentKind::Stay => Change::StatedStay(*id),
                AmendmentKind::Stopper => Change::NewStopper(*id),
                AmendmentKind::Clone => Change::ClearedClone(*id),
                AmendmentKind::Lot => Change::ChangedLot(*id),
            };
            // What has no end of its own speaks of the time until it was made.
            let to =
                if period.to == Timestamp::MAX { period.from.max(*made_at) } else { period.to };
            let from = if *kind == AmendmentKind::Clone { *made_at } else { period.from };
            self.note(change, Period { from, to }, amendment.reason.as_deref());
            self.set_aside_zones(amendment, change);
            match kind {
                AmendmentKind::Clone => {
                    self.add(Place::Stopper, None, removed, Period::ALWAYS, Role::SetAside(change));
                }
                AmendmentKind::Lot => self.set_aside_lot(amendment, change),
                AmendmentKind::Stay | AmendmentKind::Stopper => {}
            }
        }
    }

    /// The times of which staff have stated where the bottle was, or that nobody knows.
    pub(super) fn stated_time(&self) -> impl Iterator<Item = Period> {
        let standing = self.facts.amendments.iter().filter(|it| it.withdrawn_at.is_none());
        let statements = standing.filter(|it| it.kind == AmendmentKind::Stay);
        statements.filter_map(|it| it.period.overlap(Period::through(it.made_at)))
    }

    /// During the stated time, all that is no longer certain is set aside. Around it, only what no
    /// longer counts at all.
    fn set_aside_zones(&mut self, amendment: &Amendment, change: Change) {
        let stated = Periods::from_iter([amendment.period]);
        for zone in &self.facts.zones {
            let overruled = self.visited(zone.id, VisitKind::Overruled(amendment.id));
            if overruled.is_empty() {
                continue;
            }
            let is_here = |feed: &Feed| feed.place == Place::Zone(zone.id);
            let certain = self.time_of(|feed| is_here(feed) && feed.role == Role::Witness);
            let possible = self.time_of(is_here).without(&stated);
            for period in overruled.without(&certain).without(&possible).iter() {
                self.add_zone(zone.id, period, Role::SetAside(change));
            }
        }
    }

    /// Sets aside what the lot's sensors then gave, less what they give now. So a lot that is put
    /// back as it was leaves nothing to disclose.
    fn set_aside_lot(&mut self, amendment: &Amendment, change: Change) {
        let Some(lot) = amendment.lot else { return };
        let was_open = amendment.period.to == Timestamp::MAX;
        // Later samples were never part of the bottle's past.
        let Some(span) = amendment.period.overlap(Period::through(amendment.made_at)) else {
            return;
        };
        for assignment in &amendment.removed {
            let still_counted = self.time_of(|feed| {
                feed.sensor.id == assignment.sensor.id && (was_open || feed.role == Role::Witness)
            });
            let former = [Assignment { period: span, ..assignment.clone() }];
            for period in still_counted.missing_from(span) {
                self.add(Place::Lot(lot), None, &former, period, Role::SetAside(change));
            }
        }
    }

    /// The time of the `wanted` feeds, of those that count.
    fn time_of(&self, wanted: impl Fn(&Feed) -> bool) -> Periods {
        let counting =
            self.life.feeds.iter().filter(|feed| !matches!(feed.role, Role::SetAside(_)));
        counting.filter(|feed| wanted(feed)).map(|feed| feed.period).collect()
    }
}
