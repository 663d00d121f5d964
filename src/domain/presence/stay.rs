//! A stay: one unbroken time that a bottle spent in a zone.

use std::cmp::Reverse;

use super::{SightingEntry, ZoneRules};
use crate::domain::units::{Period, Seconds, Timestamp, ZoneId};

/// How many of its longest silences a stay keeps. This is more than the disclosures list.
const MAX_SILENCES: usize = 8;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Stay {
    pub zone: ZoneId,
    /// Ends at [`Timestamp::MAX`] if the stay lasts until the bottle is seen elsewhere. It is empty
    /// for a single sighting in a watched zone.
    pub period: Period,
    pub last_seen: Timestamp,
    /// How long the stay lasts after its last sighting: zero in a watched zone, and `None` for
    /// ever.
    pub grace: Option<Seconds>,
    /// Whether this is the bottle's latest stay, and nothing has ended it.
    pub is_open: bool,
    /// Whether the bottle is known to have been out of the zone after its last sighting there.
    pub is_interrupted: bool,
    /// The longest waits between the stay's sightings, longest first.
    pub silences: Vec<Period>,
}

impl Stay {
    pub(super) fn begin(zone: ZoneRules, from: Timestamp, to: Timestamp) -> Self {
        let mut stay = Self {
            zone: zone.id,
            period: Period { from, to: from },
            last_seen: from,
            grace: None,
            is_open: true,
            is_interrupted: false,
            silences: Vec::new(),
        };
        stay.add_sighting(zone, from, to);
        stay
    }

    pub fn is_watched(&self) -> bool {
        self.grace == Some(Seconds::ZERO)
    }

    /// The stay after the sightings `new`, if all that they do is lengthen it. `newest` is the entry
    /// that [`Movements::last_sighting`](super::Movements::last_sighting) finds.
    pub fn lengthened(&self, newest: &SightingEntry, new: &[SightingEntry]) -> Option<Self> {
        let mut stay = self.clone();
        for entry in new {
            let is_later = entry.from >= newest.from && entry.to > stay.last_seen;
            let zone =
                stay.own_zone(entry).filter(|_| is_later && stay.is_continued_at(entry.from))?;
            stay.add_sighting(zone, entry.from, entry.to);
        }
        Some(stay)
    }

    /// The entry's rules, if it is a sighting that counts for a stay in this zone.
    pub(super) fn own_zone(&self, entry: &SightingEntry) -> Option<ZoneRules> {
        entry.zone().filter(|zone| zone.id == self.zone && !zone.is_till())
    }

    /// Whether a sighting in the same zone at `at` continues this stay rather than starting a new
    /// one.
    ///
    /// In a watched zone no silence is too long, because the reader may have been down. There, it
    /// takes evidence that the bottle had left to end a stay, such as being found missing.
    pub(super) fn is_continued_at(&self, at: Timestamp) -> bool {
        let is_in_time = self.is_watched() || at <= self.period.to;
        self.is_open && (at <= self.last_seen || is_in_time && !self.is_interrupted)
    }

    pub(super) fn add_sighting(&mut self, zone: ZoneRules, from: Timestamp, to: Timestamp) {
        self.record_silence(Period { from: self.last_seen, to: from });
        if to >= self.last_seen {
            self.last_seen = to;
            self.grace = zone.grace();
            self.period.to = self.grace.map_or(Timestamp::MAX, |grace| to + grace);
        }
    }

    pub(super) fn record_silence(&mut self, silence: Period) {
        if silence.length() > Seconds(1) {
            self.silences.push(silence);
            self.silences.sort_by_key(|silence| (Reverse(silence.length()), silence.from));
            self.silences.truncate(MAX_SILENCES);
        }
    }

    /// Ends the stay no later than `at`.
    pub(super) fn close(&mut self, at: Timestamp) {
        self.period.to = self.period.to.min(at).max(self.period.from);
        self.is_open = false;
    }
}
