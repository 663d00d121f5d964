//! Turns a bottle's log into stays and visits, by applying its entries in order of time.

use super::{Movements, Observer, SightingEntry, SightingEvent, Stay, Visit, VisitKind, ZoneRules};
use crate::domain::units::{Period, Seconds, Timestamp, ZoneId};

/// If a till's antenna has not heard the bottle for longer than this, the bottle has been away from
/// the till. This does not apply to posted reports: the time between them proves nothing, so they
/// make one visit however far apart they are.
const MAX_TILL_PAUSE: Seconds = Seconds::hours(2);

#[derive(Default)]
struct Replay {
    movements: Movements,
    /// The `missing_after` setting of the latest stay's zone.
    missing_after: Seconds,
    /// The first and last moment of the bottle's current time at tills. `None` once that has ended.
    at_tills: Option<(Timestamp, Timestamp)>,
    /// The index in `movements.visits` of the latest visit in that time.
    till_visit: Option<usize>,
}

/// `absences` are the times out of stock, oldest first. Sightings during them are ignored.
pub(super) fn replay<'a>(
    log: impl Iterator<Item = &'a SightingEntry>,
    absences: &[Period],
) -> Movements {
    let mut entries: Vec<_> = log.flat_map(|entry| parts_in_stock(*entry, absences)).collect();
    entries.sort_by_key(SightingEntry::order);
    let mut departures = absences.iter().map(|period| period.from).peekable();
    let mut replay = Replay::default();
    for entry in entries {
        while let Some(at) = departures.next_if(|at| *at < entry.from) {
            replay.end_open_stay(at);
        }
        replay.apply(entry);
    }
    departures.for_each(|at| replay.end_open_stay(at));
    replay.end_time_at_tills(Timestamp::MAX);
    replay.finish()
}

/// The parts of an entry during which the bottle was in stock. The second in which it left the
/// stock is included.
fn parts_in_stock(
    entry: SightingEntry,
    absences: &[Period],
) -> impl Iterator<Item = SightingEntry> {
    let starts = std::iter::once(Timestamp::MIN).chain(absences.iter().map(|period| period.to));
    let ends = absences.iter().map(|period| period.from).chain([Timestamp::MAX]);
    let parts = starts.zip(ends).map(move |(start, end)| SightingEntry {
        from: entry.from.max(start),
        to: entry.to.min(end),
        ..entry
    });
    parts.filter(|part| part.from <= part.to)
}

impl Replay {
    fn apply(&mut self, entry: SightingEntry) {
        let SightingEntry { from, to, event } = entry;
        if let SightingEvent::Seen(_, Observer::Report | Observer::Antenna | Observer::Staff) =
            event
        {
            self.movements.record_seen(from, to);
        }
        match event {
            SightingEvent::Seen(Some(zone), observer) if zone.is_till() => {
                self.see_at_till(zone.id, entry, observer);
            }
            SightingEvent::Seen(Some(zone), observer) => self.see_in_zone(zone, entry, observer),
            SightingEvent::Seen(None, Observer::Statement(_)) => {
                if self.open_stay().is_some_and(|stay| stay.last_seen < from) {
                    self.end_open_stay(from);
                }
            }
            SightingEvent::Seen(None, _) => {}
            SightingEvent::Missed(zone) | SightingEvent::Closed(zone) => {
                if let Some(stay) = self.stay_unseen_since(zone, from) {
                    stay.is_interrupted = event == SightingEvent::Missed(zone);
                    stay.close(from);
                }
            }
            SightingEvent::Interrupted(zone) => {
                if let Some(stay) = self.stay_unseen_since(zone, from) {
                    interrupt(stay, from);
                }
            }
            SightingEvent::Counted(zone) => {
                self.add_visit(zone, entry.period(), VisitKind::Counted)
            }
            SightingEvent::Unwatched(zone) => {
                self.add_visit(zone, entry.period(), VisitKind::Unwatched)
            }
        }
    }

    fn see_in_zone(&mut self, zone: ZoneRules, mut entry: SightingEntry, observer: Observer) {
        self.end_time_at_tills(entry.from);
        // Another zone's antenna may still have been hearing the bottle when this entry began, and
        // then that zone keeps it. Only a hearing can last past the start of a later entry.
        let other_stay = self.open_stay().filter(|stay| stay.zone != zone.id);
        if let Some(heard_until) =
            other_stay.map(|stay| stay.last_seen).filter(|at| *at > entry.from)
        {
            if observer == Observer::Antenna {
                let shared = SightingEntry { to: entry.to.min(heard_until), ..entry };
                self.add_visit(zone.id, shared.period(), VisitKind::Heard);
            }
            if entry.to <= heard_until {
                return;
            }
            entry.from = heard_until;
        }
        let stays = &mut self.movements.stays;
        stays.pop_if(|stay| stay.zone != zone.id && stay.period.from == entry.from);
        match stays.last_mut() {
            Some(stay) if stay.zone == zone.id && stay.is_continued_at(entry.from) => {
                stay.add_sighting(zone, entry.from, entry.to);
            }
            _ => {
                stays.pop_if(|stay| stay.period.from == entry.from);
                stays.push(Stay::begin(zone, entry.from, entry.to));
            }
        }
        self.missing_after = zone.missing_after;
    }

    fn see_at_till(&mut self, zone: ZoneId, entry: SightingEntry, observer: Observer) {
        let has_been_away = self.at_tills.is_some_and(|(_, last)| {
            observer == Observer::Antenna && entry.from - last > MAX_TILL_PAUSE
        });
        if has_been_away {
            self.end_time_at_tills(entry.from);
        }
        let (first, last) = self.at_tills.unwrap_or((entry.from, entry.to));
        self.at_tills = Some((first, last.max(entry.to)));

        let visits = &mut self.movements.visits;
        let mut period = entry.period();
        if let Some(visit) = self.till_visit.map(|index| &mut visits[index]) {
            if visit.zone == zone {
                visit.period = visit.period.hull(period);
                return;
            }
            // Between two tills, the bottle is taken to have been at the second.
            period.from = period.from.min(visit.period.to);
        }
        self.till_visit = Some(visits.len());
        self.add_visit(zone, period, VisitKind::Heard);
    }

    /// Interrupts the open stay if, by `now`, the bottle has been heard only at tills for longer
    /// than `missing_after`. If its time at tills goes on past `now`, a later call checks again.
    fn end_time_at_tills(&mut self, now: Timestamp) {
        let Some((first, last)) = self.at_tills else { return };
        let missing_after = self.missing_after;
        if let Some(stay) = self.open_stay() {
            let only_there_since = first.max(stay.last_seen);
            if last.min(now) - only_there_since > missing_after {
                interrupt(stay, only_there_since);
            }
        }
        if last <= now {
            self.at_tills = None;
            self.till_visit = None;
        }
    }

    fn end_open_stay(&mut self, at: Timestamp) {
        self.end_time_at_tills(at);
        if let Some(stay) = self.open_stay() {
            stay.close(at);
        }
    }

    fn add_visit(&mut self, zone: ZoneId, period: Period, kind: VisitKind) {
        self.movements.visits.push(Visit { period, zone, kind });
    }

    fn open_stay(&mut self) -> Option<&mut Stay> {
        self.movements.stays.last_mut().filter(|stay| stay.is_open)
    }

    /// The open stay, if it is in `zone` and has no sighting from `at` on.
    fn stay_unseen_since(&mut self, zone: ZoneId, at: Timestamp) -> Option<&mut Stay> {
        self.open_stay().filter(|stay| stay.zone == zone && stay.last_seen < at)
    }

    /// Ends each stay where the next begins. This cannot be done earlier, because a later entry may
    /// still remove that next stay.
    fn finish(mut self) -> Movements {
        let stays = &mut self.movements.stays;
        for index in 1..stays.len() {
            let next = stays[index].period.from;
            stays[index - 1].close(next);
        }
        self.movements
    }
}

/// Records that the bottle was out of the stay's zone at `at`, and closes the stay there.
///
/// A stay in a watched zone is left open, so that its antenna can still find the bottle missing.
/// Its period ends at its last sighting anyway.
fn interrupt(stay: &mut Stay, at: Timestamp) {
    stay.is_interrupted = true;
    if !stay.is_watched() {
        stay.close(at);
    }
}
