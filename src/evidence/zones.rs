//! When a zone's sensors speak for a bottle: surely during a stay, and possibly around it.

use super::Evidence;
use crate::exposure::{Change, Doubt, Place, Role, Vouch};
use crate::presence::{Stay, VisitKind};
use crate::units::{Period, Periods, Timestamp, ZoneId};

/// The time from the end of one stay to the start of the next.
struct Interlude<'a> {
    last: &'a Stay,
    next: Option<&'a Stay>,
    /// Until the bottle is seen again or leaves the stock.
    after_last: Period,
    /// Since it was last seen or came back into stock.
    before_next: Period,
}

impl<'a> Evidence<'a> {
    pub(super) fn add_stays(&mut self) {
        for stay in &self.facts.stays {
            let journeys = self.journeys_during(stay);
            let away: Periods = journeys.iter().map(|(_, journey)| *journey).collect();
            for period in away.missing_from(stay.period) {
                self.add_zone(stay.zone, period, Role::Witness);
            }
            for (lot, journey) in journeys {
                let change = Change::JoinedLot(lot);
                self.add_zone(stay.zone, journey, Role::Suspect(Doubt::DuringLot));
                self.add_zone(stay.zone, journey, Role::SetAside(change));
                self.note(change, journey, None);
                self.await_sightings_until(journey.to);
            }
            let since_last_seen = Period { from: stay.last_seen, to: stay.period.to };
            let silences = stay.silences.iter().copied().chain([since_last_seen]);
            self.life.unseen.extend(silences.flat_map(|silence| away.missing_from(silence)));
        }
    }

    /// A bottle that no reader hears is most likely where it was, or where it turns up.
    pub(super) fn add_time_between_stays(&mut self) {
        let journeys = self.closed_lots().collect();
        for Interlude { last, next, after_last, before_next } in self.interludes() {
            let counted = self.visited(last.zone, VisitKind::Counted).without(&journeys);
            for period in counted.within(after_last) {
                self.add_zone(last.zone, period, Role::Counted);
            }
            for period in counted.missing_from(after_last) {
                self.add_zone(last.zone, period, Role::Suspect(Doubt::LastZone));
            }
            if let Some(next) = next.filter(|it| it.zone != last.zone || after_last != before_next)
            {
                self.add_zone(next.zone, before_next, Role::Suspect(Doubt::NextZone));
            }
        }
    }

    /// A bottle may have come into a zone before it was first seen there: while the zone's antenna
    /// was down, or as soon as its journey or its visit to a till ended.
    pub(super) fn add_unseen_arrivals(&mut self) {
        let journeys: Periods = self.closed_lots().collect();
        let mut last_seen = self.life.first_seen.unwrap_or(Timestamp::MIN);
        for (index, stay) in self.facts.stays.iter().enumerate() {
            let unseen = Period { from: last_seen, to: stay.period.from };
            last_seen = stay.last_seen;
            let ends = journeys.iter().map(|journey| journey.to);
            let after_journeys = ends
                .filter(|end| unseen.contains(*end))
                .map(|from| Period { from, ..unseen })
                .filter(|wait| wait.length() <= self.policy.max_gap.seconds());
            // Only before its first stay, since a stay outlasts a visit.
            let heard =
                self.facts.visits.iter().filter(|it| index == 0 && it.kind == VisitKind::Heard);
            let ends = heard.map(|visit| visit.period.to).filter(|end| unseen.contains(*end));
            let after_visits = ends.map(|from| Period { from, ..unseen });
            let outages = self.visited(stay.zone, VisitKind::Unwatched);
            let possible: Periods =
                outages.within(unseen).chain(after_journeys).chain(after_visits).collect();
            for period in possible.without(&journeys).iter() {
                self.add_zone(stay.zone, period, Role::Suspect(Doubt::NextZone));
            }
        }
    }

    pub(super) fn add_visits(&mut self) {
        for visit in self.facts.visits.iter().filter(|visit| visit.kind == VisitKind::Heard) {
            self.add_zone(visit.zone, visit.period, Role::Suspect(Doubt::Visit));
        }
    }

    /// A vouch for a zone covers a bottle while nothing says that it was anywhere else.
    pub(super) fn add_vouches(&mut self) {
        for zone in self.facts.zones.iter().filter(|zone| !zone.vouches.is_empty()) {
            let there = self.time_taken_to_be_in(zone.id);
            for vouch in &zone.vouches {
                let parts = there.within(vouch.period);
                self.life.vouches.extend(parts.map(|period| Vouch { period, ..vouch.clone() }));
            }
        }
    }

    fn time_taken_to_be_in(&self, zone: ZoneId) -> Periods {
        let stays = self.facts.stays.iter().filter(|stay| stay.zone == zone);
        let journeys = stays.clone().flat_map(|stay| self.journeys_during(stay));
        let elsewhere = self.absences.iter().chain(journeys.map(|(_, journey)| journey));
        let in_stays = Periods::from_iter(stays.map(|stay| stay.period));

        let interludes = self.interludes().into_iter().filter(|it| it.last.zone == zone);
        let between = interludes.filter(|Interlude { last, next, after_last, before_next }| {
            match next.filter(|_| after_last == before_next) {
                Some(next) => next.zone == zone,
                // The gap may well be that the zone's reader is down.
                None => last.is_watched() && !last.is_interrupted,
            }
        });
        let between = Periods::from_iter(between.map(|interlude| interlude.after_last));
        let visits = self.facts.visits.iter().filter(|visit| match visit.kind {
            VisitKind::Heard => visit.zone != zone,
            VisitKind::Counted | VisitKind::Unwatched | VisitKind::Overruled(_) => false,
        });
        let doubtful =
            visits.map(|it| it.period).chain(self.closed_lots()).chain(self.stated_time());
        let between = between.without(&doubtful.collect());

        Periods::from_iter(in_stays.iter().chain(between.iter())).without(&elsewhere.collect())
    }

    fn interludes(&self) -> Vec<Interlude<'a>> {
        let stays = &self.facts.stays;
        let interlude = |(index, last): (usize, &'a Stay)| {
            let next = stays.get(index + 1);
            let whole = Period::between(Some(last.period.to), next.map(|next| next.period.from));
            let absences: Vec<_> = self.absences.within(whole).collect();
            let to = absences.first().map_or(whole.to, |absence| absence.from);
            let from = absences.last().map_or(whole.from, |absence| absence.to);
            Interlude {
                last,
                next,
                after_last: Period { to, ..whole },
                before_next: Period { from, ..whole },
            }
        };
        stays.iter().enumerate().map(interlude).collect()
    }

    pub(super) fn visited(&self, zone: ZoneId, kind: VisitKind) -> Periods {
        let visits = self.facts.visits.iter().filter(|it| (it.zone, it.kind) == (zone, kind));
        visits.map(|visit| visit.period).collect()
    }

    pub(super) fn add_zone(&mut self, zone: ZoneId, period: Period, role: Role) {
        if let Some(zone) = self.facts.zones.iter().find(|known| known.id == zone) {
            self.add(Place::Zone(zone.id), Some(&zone.name), &zone.sensors, period, role);
        }
    }
}
