//! A bottle's log: every sighting of it, and every finding that it was no longer in a zone.
//!
//! No sighting is dropped to save space, but a *hearing*, a time in which an antenna heard the
//! bottle without a break, takes one entry however long it lasts. These types are stored by the
//! position of their fields and variants, so a change to them needs a new format in
//! `store::sightings`.

use serde::{Deserialize, Serialize};

use super::{Stay, ZoneRules};
use crate::domain::units::{AmendmentId, Period, Seconds, Timestamp, ZoneId};

/// Who saw a bottle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Observer {
    /// A reading that was posted to the API.
    Report,
    /// One of our readers.
    Antenna,
    /// A move that staff recorded by hand.
    Staff,
    /// Staff's statement that the bottle is still in the zone or, if there is no zone, that it is
    /// in none.
    Statement(AmendmentId),
}

/// What an entry of the log records.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SightingEvent {
    /// The bottle was seen. The zone is `None` if the reader belongs to no zone.
    Seen(Option<ZoneRules>, Observer),
    /// The bottle was found missing from the zone.
    Missed(ZoneId),
    /// The zone's antenna has stopped hearing the bottle, but another reader still does.
    Interrupted(ZoneId),
    /// This time had already been counted as a stay in the zone when the zone's rules changed.
    Counted(ZoneId),
    /// The stay in the zone ended for another cause, such as the zone becoming a till.
    Closed(ZoneId),
    /// The zone's antenna was down for this time, and heard the bottle as soon as it worked again.
    Unwatched(ZoneId),
}

/// One entry of a bottle's log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SightingEntry {
    pub from: Timestamp,
    /// The entry's last second, inclusive. It is later than `from` only for an antenna's hearing,
    /// and for [`SightingEvent::Counted`] and [`SightingEvent::Unwatched`].
    pub to: Timestamp,
    pub event: SightingEvent,
}

impl SightingEntry {
    pub fn at(at: Timestamp, event: SightingEvent) -> Self {
        Self { from: at, to: at, event }
    }

    pub fn period(&self) -> Period {
        Period { from: self.from, to: self.to + Seconds(1) }
    }

    /// The zone in which the bottle was seen. `None` for other events, and for a reader in no zone.
    pub fn zone(&self) -> Option<ZoneRules> {
        if let SightingEvent::Seen(zone, _) = self.event { zone } else { None }
    }

    /// The sort key by which entries are replayed. Within one second, the sighting that sorts last
    /// wins. Ties between reports go to the higher zone id, which is arbitrary but does not depend
    /// on the order of arrival. Staff's moves keep the order in which they were made.
    pub(super) fn order(&self) -> impl Ord + use<> {
        let rank = match self.event {
            SightingEvent::Counted(zone) | SightingEvent::Unwatched(zone) => (0, Some(zone)),
            SightingEvent::Missed(zone) | SightingEvent::Closed(zone) => (1, Some(zone)),
            SightingEvent::Interrupted(zone) => (2, Some(zone)),
            SightingEvent::Seen(None, Observer::Statement(_)) => (3, None),
            SightingEvent::Seen(zone, Observer::Report) => (4, zone.map(|zone| zone.id)),
            SightingEvent::Seen(zone, Observer::Antenna) => (5, zone.map(|zone| zone.id)),
            SightingEvent::Seen(_, Observer::Staff | Observer::Statement(_)) => (6, None),
        };
        (self.from, rank)
    }
}

/// Puts the entries in the order in which they are replayed.
pub fn sort(log: &mut [SightingEntry]) {
    log.sort_by_key(SightingEntry::order);
}

/// Adds entries to a log. Duplicates are dropped, and hearings in the same zone are merged if they
/// overlap or touch.
pub fn add(log: &mut Vec<SightingEntry>, new: impl IntoIterator<Item = SightingEntry>) {
    log.extend(new);
    sort(log);
    // For each zone, the index in `kept` of its latest hearing.
    let mut hearings: Vec<(SightingEvent, usize)> = Vec::new();
    let mut kept: Vec<SightingEntry> = Vec::with_capacity(log.len());
    for entry in log.drain(..) {
        if matches!(entry.event, SightingEvent::Seen(_, Observer::Antenna)) {
            match hearings.iter_mut().find(|(event, _)| *event == entry.event) {
                Some((_, index)) if entry.from <= kept[*index].to => {
                    kept[*index].to = kept[*index].to.max(entry.to);
                    continue;
                }
                Some((_, index)) => *index = kept.len(),
                None => hearings.push((entry.event, kept.len())),
            }
        }
        if kept.last() != Some(&entry) {
            kept.push(entry);
        }
    }
    *log = kept;
}

/// Updates the log so that the open `stay` follows its zone's new `rules`.
///
/// The stay's time up to `now` is logged as [`SightingEvent::Counted`], so that it still counts if the new
/// rules shorten the stay. If the zone has become a till, the stay is closed instead.
pub fn change_rules(log: &mut Vec<SightingEntry>, stay: &Stay, rules: ZoneRules, now: Timestamp) {
    if rules.is_till() {
        let at = now.max(stay.last_seen + Seconds(1));
        return add(log, [SightingEntry::at(at, SightingEvent::Closed(stay.zone))]);
    }
    // If a statement has cut off the start of the stay, its sightings may all be earlier than that.
    let own = log.iter().filter(|entry| entry.zone().is_some_and(|zone| zone.id == stay.zone));
    let since = own.map(|entry| entry.to).max().map_or(now, |last| last.min(stay.period.from));
    for entry in log.iter_mut().filter(|entry| entry.to >= since) {
        if let SightingEvent::Seen(Some(zone), _) = &mut entry.event
            && zone.id == stay.zone
        {
            *zone = rules;
        }
    }
    let counted = stay.period.overlap(Period::between(None, Some(now)));
    let event = SightingEvent::Counted(stay.zone);
    add(log, counted.map(|Period { from, to }| SightingEntry { from, to: to - Seconds(1), event }));
}
