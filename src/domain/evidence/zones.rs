//! Decides when a zone's sensors count for a bottle: as witnesses during a stay, and as suspects
//! before and after it.

use super::{FeedBuilder, LotFacts};
use crate::domain::exposure::{Doubt, FeedPlace, FeedRole, StaffChange, Vouch, ZonePeriod};
use crate::domain::presence::{Stay, VisitKind};
use crate::domain::units::{Period, Periods, Seconds, Timestamp, ZoneId};

/// The time from the end of one stay to the start of the next.
struct BetweenStays<'a> {
    last: &'a Stay,
    next: Option<&'a Stay>,
    /// From the end of `last` until `next` begins or the bottle leaves the stock.
    after_last: Period,
    /// From the end of `last`, or the bottle's latest return to stock, until `next` begins.
    before_next: Period,
}

impl<'a> FeedBuilder<'a> {
    /// Makes each zone's sensors witnesses during the stays there, or suspects while a lot says
    /// that the bottle was away.
    pub(super) fn add_stays(&mut self) {
        for stay in &self.facts.stays {
            let journeys = self.journeys_during(stay);
            let away: Periods = journeys.iter().map(|(_, journey)| *journey).collect();
            for period in away.missing_from(stay.period) {
                self.add_zone_feeds(stay.zone, period, FeedRole::Witness);
            }
            for (lot, journey) in journeys {
                self.add_zone_feeds(stay.zone, journey, FeedRole::Suspect(Doubt::DuringLot));
                self.set_aside_for_lot(lot, stay.zone, journey);
                self.depend_on_sightings_until(journey.to);
            }
            let since_last_seen = Period { from: stay.last_seen, to: stay.period.to };
            let silences = stay.silences.iter().copied().chain([since_last_seen]);
            self.evidence.unseen.extend(silences.flat_map(|silence| away.missing_from(silence)));
        }
    }

    /// Makes the previous and the next zone suspects between two stays. A bottle that no reader
    /// hears is most likely still where it was, or already where it turns up.
    pub(super) fn add_time_between_stays(&mut self) {
        let journeys = self.closed_lots().collect();
        for BetweenStays { last, next, after_last, before_next } in self.times_between_stays() {
            let counted = self.visit_periods(last.zone, VisitKind::Counted).without(&journeys);
            for period in counted.within(after_last) {
                self.add_zone_feeds(last.zone, period, FeedRole::Counted);
            }
            for period in counted.missing_from(after_last) {
                self.add_zone_feeds(last.zone, period, FeedRole::Suspect(Doubt::LastZone));
            }
            if let Some(next) = next.filter(|it| it.zone != last.zone || after_last != before_next)
            {
                self.add_zone_feeds(next.zone, before_next, FeedRole::Suspect(Doubt::NextZone));
            }
        }
    }

    /// Sets aside the samples of the zone that the bottle was last in when a lot began.
    ///
    /// The lot's logger overrides that zone, which then does not count even as a suspect. Staff
    /// could put any bottle in a cool lot, so the buyer is told if the zone's samples showed harm.
    pub(super) fn add_zones_left_for_lots(&mut self) {
        for lot in &self.facts.lots {
            let Some(start) = lot.start() else { continue };
            let mut times_between = self.times_between_stays().into_iter();
            let Some(left) = times_between.rfind(|it| it.last.period.from < start) else {
                continue;
            };
            let there =
                Period { from: start, to: left.after_last.to.min(self.end_of_journey(lot)) };
            let has_counted =
                self.visit_periods(left.last.zone, VisitKind::Counted).within(there).count() > 0;
            if there.from < there.to && (has_counted || !lot.sensors.is_empty()) {
                self.set_aside_for_lot(lot, left.last.zone, there);
            }
        }
    }

    fn set_aside_for_lot(&mut self, lot: &LotFacts, zone: ZoneId, period: Period) {
        let change = StaffChange::JoinedLot(lot.id);
        self.add_zone_feeds(zone, period, FeedRole::SetAside(change));
        self.add_note(change, period, lot.reason.as_deref());
    }

    /// Makes a zone a suspect for the time in which the bottle may have been there before it was
    /// first seen there. A statement by staff removes only the part of that time which it covers.
    pub(super) fn add_unseen_arrivals(&mut self) {
        let statements = Vec::from_iter(self.statements());
        let stated: Periods = statements.iter().map(|(_, period)| *period).collect();
        let mut last_seen = None;
        for stay in &self.facts.stays {
            let possible = self.possible_arrival(stay, last_seen);
            for period in possible.without(&stated).iter() {
                self.add_zone_feeds(stay.zone, period, FeedRole::Suspect(Doubt::NextZone));
            }
            if stated.contains(stay.period.from) {
                continue;
            }
            for (id, period) in &statements {
                for period in possible.within(*period) {
                    self.add_zone_feeds(
                        stay.zone,
                        period,
                        FeedRole::SetAside(StaffChange::StatedStay(*id)),
                    );
                }
            }
            // The remnant of a stay that a statement has cut may have the edge of the stated time
            // as its `last_seen`. That is no real sighting, so it must not limit the next stay's
            // possible arrival.
            if !stated.contains(stay.last_seen - Seconds(1)) {
                last_seen = Some(stay.last_seen);
            }
        }
    }

    /// The times before a stay in which the bottle may already have been in its zone: while the
    /// zone's antenna was down, toward the end of a journey and, if there is no earlier stay, since
    /// a visit.
    ///
    /// `last_seen` is the bottle's last sighting in an earlier stay.
    fn possible_arrival(&self, stay: &Stay, last_seen: Option<Timestamp>) -> Periods {
        let to = stay.period.from;
        let unseen = Period { from: last_seen.or(self.evidence.first_seen).unwrap_or(to), to };
        let max_gap_before = to - self.policy.max_gap.seconds();
        let journeys =
            self.closed_lots().filter(|journey| (max_gap_before..=to).contains(&journey.to));
        let after_journeys =
            journeys.map(|journey| Period { from: journey.from.max(max_gap_before), to });
        let visits = self.facts.visits.iter();
        let heard = visits.filter(|visit| last_seen.is_none() && visit.kind == VisitKind::Heard);
        let after_visits = heard.map(|visit| Period { from: visit.period.to, to });
        let outages = self.visit_periods(stay.zone, VisitKind::Unwatched);
        let all = outages.iter().chain(after_journeys).chain(after_visits);
        all.filter_map(|period| period.overlap(unseen)).collect()
    }

    /// Makes a zone's sensors suspects while the bottle was heard there without a stay, as at a
    /// till.
    pub(super) fn add_visits(&mut self) {
        for visit in self.facts.visits.iter().filter(|visit| visit.kind == VisitKind::Heard) {
            self.add_zone_feeds(visit.zone, visit.period, FeedRole::Suspect(Doubt::Visit));
        }
    }

    /// Applies each zone's vouches to the bottle, for the time in which it is taken to be in that
    /// zone.
    pub(super) fn add_vouches(&mut self) {
        for zone in self.facts.zones.iter().filter(|zone| !zone.vouches.is_empty()) {
            let there = self.time_taken_to_be_in(zone.id);
            for vouch in &zone.vouches {
                let parts = there.within(vouch.period);
                self.evidence.vouches.extend(parts.map(|period| Vouch { period, ..vouch.clone() }));
            }
        }
    }

    /// The bottle's stays in `zone`, and the time after them in which nothing suggests that it was
    /// anywhere else. Journeys and time out of stock are left out.
    fn time_taken_to_be_in(&self, zone: ZoneId) -> Periods {
        let stays = self.facts.stays.iter().filter(|stay| stay.zone == zone);
        let journeys = stays.clone().flat_map(|stay| self.journeys_during(stay));
        let elsewhere = self.absences.iter().chain(journeys.map(|(_, journey)| journey));
        let in_stays = Periods::from_iter(stays.map(|stay| stay.period));

        let times_between =
            self.times_between_stays().into_iter().filter(|it| it.last.zone == zone);
        let between =
            times_between.filter(|BetweenStays { last, next, after_last, before_next }| {
                match next.filter(|_| after_last == before_next) {
                    Some(next) => next.zone == zone,
                    // The bottle was not found missing, so the zone's reader may simply be down.
                    None => last.is_watched() && !last.is_interrupted,
                }
            });
        let between = Periods::from_iter(between.map(|it| it.after_last));
        let visits = self.facts.visits.iter().filter(|visit| match visit.kind {
            VisitKind::Heard => visit.zone != zone,
            VisitKind::Counted | VisitKind::Unwatched | VisitKind::Overruled(_) => false,
        });
        let doubtful = visits
            .map(|it| it.period)
            .chain(self.closed_lots())
            .chain(self.statements().map(|(_, period)| period));
        let between = between.without(&doubtful.collect());

        Periods::from_iter(in_stays.iter().chain(between.iter())).without(&elsewhere.collect())
    }

    fn times_between_stays(&self) -> Vec<BetweenStays<'a>> {
        let stays = &self.facts.stays;
        let between = |(index, last): (usize, &'a Stay)| {
            let next = stays.get(index + 1);
            let whole = Period::between(Some(last.period.to), next.map(|next| next.period.from));
            let absences: Vec<_> = self.absences.within(whole).collect();
            let to = absences.first().map_or(whole.to, |absence| absence.from);
            let from = absences.last().map_or(whole.from, |absence| absence.to);
            BetweenStays {
                last,
                next,
                after_last: Period { to, ..whole },
                before_next: Period { from, ..whole },
            }
        };
        stays.iter().enumerate().map(between).collect()
    }

    pub(super) fn visit_periods(&self, zone: ZoneId, kind: VisitKind) -> Periods {
        let visits = self.facts.visits.iter().filter(|it| (it.zone, it.kind) == (zone, kind));
        visits.map(|visit| visit.period).collect()
    }

    pub(super) fn add_zone_feeds(&mut self, zone: ZoneId, period: Period, role: FeedRole) {
        if let Some(zone) = self.facts.zones.iter().find(|known| known.id == zone) {
            self.add_feeds(FeedPlace::Zone(zone.id), Some(&zone.name), &zone.sensors, period, role);
            for period in self.absences.missing_from(period) {
                let sensors = zone.sensors.clone();
                self.evidence.zones.push(ZonePeriod { zone: zone.id, sensors, period, role });
            }
        }
    }
}
