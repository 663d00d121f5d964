//! When a lot's loggers speak for a bottle, and when a lot says that it was not in its zone.

use super::{Evidence, Lot};
use crate::exposure::{Doubt, Place, Role};
use crate::presence::{Stay, VisitKind};
use crate::units::{LotId, Period, Timestamp};

impl Evidence<'_> {
    pub(super) fn add_lots(&mut self) {
        for lot in &self.facts.lots {
            self.life.lots.push((lot.name.clone(), lot.span));
            // Its start counts as a sighting, so a journey with no log is a gap.
            if lot.span.from > Timestamp::MIN {
                self.life.first_seen =
                    self.life.first_seen.into_iter().chain([lot.span.from]).min();
            }
            match lot.span.to {
                Timestamp::MAX => self.add_open_lot(lot),
                _ => self.add_lot(lot, lot.span, Role::Witness, true),
            }
        }
    }

    /// Nobody has said when the bottle and the logger parted. They may have at its first stop, and
    /// probably have once it has arrived: at the first stay that is more than a stop on the way.
    fn add_open_lot(&mut self, lot: &Lot) {
        let start = Some(lot.span.from).filter(|at| *at > Timestamp::MIN).or(lot.first_sample);
        let since = Period::between(start.or(Some(Timestamp::MAX)), None);
        let mut stays = self.facts.stays.iter().filter(|stay| since.contains(stay.period.from));
        let visits = self
            .facts
            .visits
            .iter()
            .filter(|visit| matches!(visit.kind, VisitKind::Heard | VisitKind::Unwatched));
        let stops = visits.filter_map(|visit| Some(visit.period.overlap(since)?.from));
        let stops = stops.chain(stays.clone().map(|stay| stay.period.from));
        let first_stop = stops.min().unwrap_or(Timestamp::MAX);
        let max_gap = self.policy.max_gap.seconds();
        let arrival = stays.find(|stay| stay.last_seen - stay.period.from > max_gap);
        let arrival = arrival.map_or(Timestamp::MAX, |stay| stay.period.from);
        if arrival == Timestamp::MAX {
            self.await_sightings_until(Timestamp::MAX);
        }
        self.add_lot(lot, Period { to: first_stop, ..lot.span }, Role::Witness, true);
        self.add_lot(lot, Period { from: first_stop, to: arrival }, Role::Witness, false);
        self.add_lot(
            lot,
            Period { from: arrival, ..lot.span },
            Role::Suspect(Doubt::OpenLot),
            false,
        );
    }

    fn add_lot(&mut self, lot: &Lot, period: Period, role: Role, travels_along: bool) {
        let first = self.life.feeds.len();
        self.add(Place::Lot(lot.id), Some(&lot.name), &lot.sensors, period, role);
        for feed in &mut self.life.feeds[first..] {
            // What a logger measured before the journey says nothing about it.
            feed.since = lot.span.from;
            feed.travels_along = travels_along;
        }
    }

    /// The parts of a stay in which the bottle was away with a lot: one with both ends, which began
    /// after the stay did, and during which the stay's zone never saw the bottle.
    pub(super) fn journeys_during(&self, stay: &Stay) -> Vec<(LotId, Period)> {
        let is_seen_during = |journey: Period| {
            let during =
                self.facts.sightings.iter().filter(|it| it.period().overlap(journey).is_some());
            during.filter_map(|entry| entry.zone()).any(|zone| zone.id == stay.zone)
        };
        let lots = self.facts.lots.iter();
        lots.filter(|lot| stay.period.from < lot.span.from && lot.span.to < Timestamp::MAX)
            .filter_map(|lot| Some((lot.id, lot.span.overlap(stay.period)?)))
            .filter(|(_, journey)| !is_seen_during(*journey))
            .collect()
    }

    /// The spans of its lots that have both ends.
    pub(super) fn closed_lots(&self) -> impl Iterator<Item = Period> {
        let spans = self.facts.lots.iter().map(|lot| lot.span);
        spans.filter(|span| span.from > Timestamp::MIN && span.to < Timestamp::MAX)
    }

    pub(super) fn await_sightings_until(&mut self, at: Timestamp) {
        self.life.awaits_sightings_until = self.life.awaits_sightings_until.max(Some(at));
    }
}
