//! Makes up a log of sightings for a bottle of which the first release kept only stays. Replaying
//! that log gives the same stays again.

use super::Whereabouts;
use crate::domain::bottles::BottleStatus;
use crate::domain::presence::{Observer, Presence, SightingEntry, SightingEvent, ZoneRules};
use crate::domain::units::{AmendmentId, Period, Periods, Seconds, Timestamp, ZoneId};

/// A row of `stays` as the first release had it.
#[derive(Debug)]
pub struct OldStay {
    pub zone_id: ZoneId,
    pub from_at: Timestamp,
    pub to_at: Timestamp,
    pub last_seen: Timestamp,
    pub grace: Option<Seconds>,
    pub missing_after: Seconds,
    pub closed_at: Option<Timestamp>,
    pub is_interrupted: bool,
    pub is_watched_by_antenna: bool,
    /// Up to 400 of its sightings.
    pub marks: Vec<Timestamp>,
    /// The times in which its antenna did not hear the bottle.
    pub silences: Vec<Period>,
    /// Set if it is exactly what staff stated.
    pub statement: Option<AmendmentId>,
}

impl Whereabouts {
    /// `stays` are oldest first. If the record `began_with_statement`, its start is no sighting: a
    /// stated stay moved the start back, and striking that stay out left the start there.
    pub fn add_old_stays(&mut self, stays: Vec<OldStay>, began_with_statement: bool) {
        let first_seen = self.state.movements.first_seen;
        let stated_start = first_seen.filter(|_| began_with_statement);
        let ends = [first_seen, self.state.movements.last_seen].into_iter().flatten();
        let anywhere = |at| SightingEntry::at(at, SightingEvent::Seen(None, Observer::Report));
        self.add(&Vec::from_iter(ends.filter(|at| Some(*at) != stated_start).map(anywhere)));
        self.add(&entries(stays, self.state.status));
    }
}

fn entries(stays: Vec<OldStay>, status: BottleStatus) -> Vec<SightingEntry> {
    let mut entries = Vec::new();
    let mut stays = stays.into_iter().peekable();
    while let Some(mut stay) = stays.next() {
        if stay.statement.is_some() {
            continue;
        }
        let next = stays.peek().map(|next| next.from_at);
        let may_be_missed = next.is_some() || status == BottleStatus::Missing;
        if stay.grace != Some(Seconds::ZERO) && next != Some(stay.to_at) {
            // A sighting in the second at which it ends would make it a second longer.
            stay.last_seen = stay.last_seen.min(stay.to_at - Seconds(1)).max(stay.from_at);
        }
        entries.extend(stay.sightings());
        // An end must not fall in the next stay, which ends this one anyway.
        entries.extend(stay.end(may_be_missed).filter(|end| next.is_none_or(|at| end.from <= at)));
    }
    entries
}

impl OldStay {
    fn sightings(&self) -> Vec<SightingEntry> {
        let is_watched = self.grace == Some(Seconds::ZERO);
        let zone = ZoneRules {
            id: self.zone_id,
            presence: if is_watched { Presence::Watched } else { Presence::LastSeen },
            missing_after: self.missing_after,
            max_unseen: self.grace.filter(|_| !is_watched),
        };
        let by = |observer| SightingEvent::Seen(Some(zone), observer);
        let last_seen = self.last_seen.min(self.to_at).max(self.from_at);
        let mut times = [&[self.from_at], &self.marks[..], &[last_seen]].concat();
        times.retain(|at| *at <= last_seen);

        let unbroken = if self.is_watched_by_antenna {
            let silences = Periods::from_iter(self.silences.iter().copied());
            silences.missing_from(Period { from: self.from_at, to: last_seen })
        } else {
            // Marks were thinned, so the waits between them can be longer than any that there was.
            let waits = times.windows(2).map(|pair| Period { from: pair[0], to: pair[1] });
            waits.filter(|wait| zone.max_unseen.is_some_and(|most| wait.length() > most)).collect()
        };
        let hearing =
            |Period { from, to }| SightingEntry { from, to, event: by(Observer::Antenna) };
        let reports = times.iter().skip(1).map(|at| SightingEntry::at(*at, by(Observer::Report)));
        let first = SightingEntry::at(self.from_at, by(Observer::Staff));
        unbroken.into_iter().map(hearing).chain(reports).chain([first]).collect()
    }

    fn end(&self, may_be_missed: bool) -> Option<SightingEntry> {
        let after_last = self.last_seen + Seconds(1);
        let is_watched = self.grace == Some(Seconds::ZERO);
        Some(match self.closed_at {
            Some(at) if is_watched && may_be_missed && at == self.last_seen => {
                SightingEntry::at(after_last, SightingEvent::Missed(self.zone_id))
            }
            Some(at) => SightingEntry::at(at.max(after_last), SightingEvent::Closed(self.zone_id)),
            None if self.is_interrupted => {
                SightingEntry::at(after_last, SightingEvent::Interrupted(self.zone_id))
            }
            None => return None,
        })
    }
}
