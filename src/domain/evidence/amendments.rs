//! Finds the samples that each amendment by staff took out of a bottle's record, so that the buyer
//! can be told about them.

use super::{AmendmentFacts, AmendmentKind, FeedBuilder, LotFacts, SensorAssignment};
use crate::domain::exposure::{Doubt, Feed, FeedPlace, FeedRole, StaffChange};
use crate::domain::presence::VisitKind;
use crate::domain::units::{AmendmentId, Period, Periods, Timestamp};

impl FeedBuilder<'_> {
    pub(super) fn add_amendments(&mut self) {
        for amendment in &self.facts.amendments {
            let AmendmentFacts { id, kind, period, made_at, withdrawn_at, added, removed, .. } =
                amendment;
            if withdrawn_at.is_some() {
                // Withdrawing a stopper's fitting must not hide what it measured while it was
                // fitted.
                let fitted = Period::between(Some(*made_at), *withdrawn_at);
                self.add_feeds(
                    FeedPlace::Stopper,
                    None,
                    added,
                    fitted,
                    FeedRole::Suspect(Doubt::FormerStopper),
                );
                continue;
            }
            let change = match kind {
                AmendmentKind::Stay => StaffChange::StatedStay(*id),
                AmendmentKind::Stopper => StaffChange::NewStopper(*id),
                AmendmentKind::Clone => StaffChange::ClearedClone(*id),
                AmendmentKind::Lot => StaffChange::ChangedLot(*id),
            };
            // An amendment with no end covers the time until it was made.
            let to =
                if period.to == Timestamp::MAX { period.from.max(*made_at) } else { period.to };
            let from = if *kind == AmendmentKind::Clone { *made_at } else { period.from };
            self.add_note(change, Period { from, to }, amendment.reason.as_deref());
            self.set_aside_zones(amendment, change);
            match kind {
                AmendmentKind::Clone => {
                    self.add_feeds(
                        FeedPlace::Stopper,
                        None,
                        removed,
                        Period::ALWAYS,
                        FeedRole::SetAside(change),
                    );
                }
                AmendmentKind::Lot => self.set_aside_lot(amendment),
                AmendmentKind::Stay | AmendmentKind::Stopper => {}
            }
        }
    }

    /// The periods for which staff have stated where the bottle was, or that nobody knows where.
    /// Each ends no later than the second in which its statement was made.
    pub(super) fn statements(&self) -> impl Iterator<Item = (AmendmentId, Period)> {
        let in_force = self.facts.amendments.iter().filter(|it| it.withdrawn_at.is_none());
        let statements = in_force.filter(|it| it.kind == AmendmentKind::Stay);
        statements.filter_map(|it| Some((it.id, it.period.overlap(Period::through(it.made_at))?)))
    }

    /// Sets aside the samples of the zones that a statement overruled.
    ///
    /// Within the stated period, that is every sample that is no longer a witness. Outside it, that
    /// is only the samples that no longer count at all, not even as suspects.
    fn set_aside_zones(&mut self, amendment: &AmendmentFacts, change: StaffChange) {
        let stated = Periods::from_iter([amendment.period]);
        for zone in &self.facts.zones {
            let overruled = self.visit_periods(zone.id, VisitKind::Overruled(amendment.id));
            if overruled.is_empty() {
                continue;
            }
            let is_here = |feed: &Feed| feed.place == FeedPlace::Zone(zone.id);
            let certain = self.feed_periods(|feed| is_here(feed) && feed.role == FeedRole::Witness);
            let possible = self.feed_periods(is_here).without(&stated);
            for period in overruled.without(&certain).without(&possible).iter() {
                self.add_zone_feeds(zone.id, period, FeedRole::SetAside(change));
            }
        }
    }

    /// Sets aside the samples that the lot's sensors gave the bottle before the change, less those
    /// that they still give it. So a lot that is put back as it was leaves nothing to disclose.
    fn set_aside_lot(&mut self, amendment: &AmendmentFacts) {
        let Some(id) = amendment.lot else { return };
        // Samples from after the change never counted for the bottle, so they are not set aside.
        let Some(span) = amendment.period.overlap(Period::through(amendment.made_at)) else {
            return;
        };
        let lot = self.facts.lots.iter().find(|lot| lot.id == id);
        let was_open = amendment.period.to == Timestamp::MAX;
        let start =
            Some(span.from).filter(|at| *at > Timestamp::MIN).or(lot.and_then(LotFacts::start));
        let witnesses_until = if was_open { self.arrival_since(start) } else { span.to };

        let avoided = StaffChange::AvoidedLot(amendment.id);
        self.add_note(avoided, span, amendment.reason.as_deref());
        let is_always_disclosed = !was_open || lot.is_none();
        let change =
            if is_always_disclosed { StaffChange::ChangedLot(amendment.id) } else { avoided };
        let removed = amendment.removed.iter().map(|sensor| (sensor, change));
        for (assignment, change) in
            removed.chain(amendment.added.iter().map(|later| (later, avoided)))
        {
            let is_own = |feed: &Feed| feed.sensor.id == assignment.sensor.id;
            let certain = self.feed_periods(|feed| is_own(feed) && feed.role == FeedRole::Witness);
            let were_certain = Periods::from_iter([Period::between(None, Some(witnesses_until))]);
            let possible = self.feed_periods(is_own).without(&were_certain);
            let former = [SensorAssignment { period: span, ..assignment.clone() }];
            for period in Periods::from_iter([span]).without(&certain).without(&possible).iter() {
                self.add_feeds(
                    FeedPlace::Lot(id),
                    None,
                    &former,
                    period,
                    FeedRole::SetAside(change),
                );
            }
        }
    }

    /// The time covered by the `wanted` feeds, leaving out feeds that are set aside.
    fn feed_periods(&self, wanted: impl Fn(&Feed) -> bool) -> Periods {
        let counting =
            self.evidence.feeds.iter().filter(|feed| !matches!(feed.role, FeedRole::SetAside(_)));
        counting.filter(|feed| wanted(feed)).map(|feed| feed.period).collect()
    }
}
