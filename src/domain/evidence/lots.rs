//! Decides when a lot's loggers count for a bottle, and when a lot shows that the bottle was not in
//! its zone.

use super::{FeedBuilder, LotFacts};
use crate::domain::exposure::{Doubt, FeedPlace, FeedRole};
use crate::domain::presence::{Stay, VisitKind};
use crate::domain::units::{Period, Timestamp};

impl<'a> FeedBuilder<'a> {
    pub(super) fn add_lots(&mut self) {
        for lot in &self.facts.lots {
            self.evidence.lots.push((lot.name.clone(), lot.span));
            // The lot's start counts as a sighting, so that a journey with no samples is a gap.
            if lot.span.from > Timestamp::MIN {
                self.evidence.first_seen =
                    self.evidence.first_seen.into_iter().chain([lot.span.from]).min();
            }
            match lot.span.to {
                Timestamp::MAX => self.add_open_lot(lot),
                _ => self.add_lot_feeds(lot, lot.span, FeedRole::Witness, true),
            }
        }
    }

    /// Adds the feeds of a lot with no end, where nobody has said when the bottle left the logger.
    ///
    /// Until the bottle's first stop, the logger is a witness that travels with it. The two may
    /// have parted at that stop, so from there the logger is still a witness, but no longer
    /// overrides zones. They have probably parted once the bottle has arrived, so from then on it
    /// is only a suspect.
    fn add_open_lot(&mut self, lot: &LotFacts) {
        let first_stop = self.end_of_journey(lot);
        let arrival = self.arrival_since(lot.start());
        if arrival == Timestamp::MAX {
            self.depend_on_sightings_until(Timestamp::MAX);
        }
        self.add_lot_feeds(lot, Period { to: first_stop, ..lot.span }, FeedRole::Witness, true);
        self.add_lot_feeds(lot, Period { from: first_stop, to: arrival }, FeedRole::Witness, false);
        self.add_lot_feeds(
            lot,
            Period { from: arrival, ..lot.span },
            FeedRole::Suspect(Doubt::OpenLot),
            false,
        );
    }

    fn add_lot_feeds(
        &mut self,
        lot: &LotFacts,
        period: Period,
        role: FeedRole,
        travels_along: bool,
    ) {
        let first = self.evidence.feeds.len();
        self.add_feeds(FeedPlace::Lot(lot.id), Some(&lot.name), &lot.sensors, period, role);
        for feed in &mut self.evidence.feeds[first..] {
            // A sample from before the lot began must not be held over into the journey.
            feed.since = lot.span.from;
            feed.travels_along = travels_along;
        }
    }

    /// Until when the bottle is known to be with a lot's loggers: the lot's end or, if it has none,
    /// the bottle's first stay or visit since the lot began.
    pub(super) fn end_of_journey(&self, lot: &LotFacts) -> Timestamp {
        let Some(start) = lot.start().filter(|_| lot.span.to == Timestamp::MAX) else {
            return lot.span.to;
        };
        let since = Period::between(Some(start), None);
        let stays = self.facts.stays.iter().map(|stay| stay.period.from).filter(|at| *at >= start);
        let visits = self.facts.visits.iter();
        let visits = visits.filter(|it| matches!(it.kind, VisitKind::Heard | VisitKind::Unwatched));
        let stops = visits.filter_map(|visit| Some(visit.period.overlap(since)?.from));
        stops.chain(stays).min().unwrap_or(Timestamp::MAX)
    }

    /// When the bottle *arrived*: the first time, from `start` on, that it came to a place where it
    /// was still seen more than `max_gap` later. The place may be a till, or a zone in which it had
    /// several stays in a row. [`Timestamp::MAX`] if it has not arrived.
    pub(super) fn arrival_since(&self, start: Option<Timestamp>) -> Timestamp {
        let Some(start) = start else { return Timestamp::MAX };
        let stays = &self.facts.stays;
        let later = &stays[stays.partition_point(|stay| stay.period.from < start)..];
        let in_zones = (later.chunk_by(|a, b| a.zone == b.zone))
            .map(|run| Period { from: run[0].period.from, to: run[run.len() - 1].last_seen });
        let heard = self.facts.visits.iter().filter(|visit| visit.kind == VisitKind::Heard);
        let at_tills = heard.map(|visit| visit.period).filter(|period| period.from >= start);
        let long =
            in_zones.chain(at_tills).filter(|it| it.length() > self.policy.max_gap.seconds());
        long.map(|period| period.from).min().unwrap_or(Timestamp::MAX)
    }

    /// The parts of a stay in which the bottle was really away with a lot.
    ///
    /// A lot counts if it has both ends, and the stay's zone never saw the bottle in the time that
    /// they share. It does not count against a stay that, by staff's statement, began during the
    /// lot.
    pub(super) fn journeys_during(&self, stay: &Stay) -> Vec<(&'a LotFacts, Period)> {
        let is_seen_during = |journey: Period| {
            let during =
                self.facts.sightings.iter().filter(|it| it.period().overlap(journey).is_some());
            during.filter_map(|entry| entry.zone()).any(|zone| zone.id == stay.zone)
        };
        let start = stay.period.from;
        let is_stated = self.statements().any(|(_, stated)| stated.contains(start));
        let lots = self.facts.lots.iter().filter(|lot| has_both_ends(lot.span));
        lots.filter(|lot| start < lot.span.from || !is_stated)
            .filter_map(|lot| Some((lot, lot.span.overlap(stay.period)?)))
            .filter(|(_, journey)| !is_seen_during(*journey))
            .collect()
    }

    /// The spans of the bottle's lots that have both a start and an end.
    pub(super) fn closed_lots(&self) -> impl Iterator<Item = Period> {
        self.facts.lots.iter().map(|lot| lot.span).filter(|span| has_both_ends(*span))
    }

    /// Records that a new sighting up to `at` could change the feeds, even if it changes no stay.
    pub(super) fn depend_on_sightings_until(&mut self, at: Timestamp) {
        self.evidence.awaits_sightings_until = self.evidence.awaits_sightings_until.max(Some(at));
    }
}

fn has_both_ends(span: Period) -> bool {
    span.from > Timestamp::MIN && span.to < Timestamp::MAX
}
