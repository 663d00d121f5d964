//! The little that must be known of a bottle in order to store a sighting of it where it already is.

use super::{NewSightings, Whereabouts, impact_of_sightings};
use crate::domain::presence::{SightingEntry, Stay, log};
use crate::domain::units::{AntennaId, BottleId, Timestamp};
use crate::domain::verdicts::cache::Impact;

/// A longer tail is moved into the log's blocks. Each sighting rewrites all of it.
const MAX_TAIL_ENTRIES: usize = 32;

/// A bottle's present stay with the *tail* of its log. A bottle has one only while nothing else about
/// it can bear on a later sighting there, which [`Whereabouts::tail_index`] decides.
#[derive(Debug, Clone, PartialEq)]
pub struct OpenStay {
    pub bottle: BottleId,
    pub stay: Stay,
    /// The antenna that last heard the bottle, in a watched zone.
    pub antenna: Option<AntennaId>,
    /// The entries of the log that are in none of its blocks, oldest first.
    pub tail: Vec<SightingEntry>,
    /// Whether the stay's longest silences have changed since it was loaded, which is seldom.
    pub has_new_silences: bool,
}

impl OpenStay {
    /// Adds the sightings if all that they do is lengthen the stay and the tail has room. Returns how
    /// much that can matter to the verdict, as [`Whereabouts::impact`] would, or else `None`.
    pub fn lengthen(&mut self, new: &NewSightings, recently: Timestamp) -> Option<Impact> {
        let entries = new.merged();
        if self.tail.len() + entries.len() > MAX_TAIL_ENTRIES {
            return None;
        }
        let stay = self.stay.lengthened(self.tail.last()?, &entries)?;
        let heard_by = new.heard_since(self.stay.last_seen).map(|(_, antenna)| antenna);
        let oldest = entries.iter().map(|entry| entry.to).min();
        let ends = [self.stay.period.to, stay.period.to].map(Some);
        self.antenna = heard_by.or(self.antenna).filter(|_| stay.is_watched());
        self.has_new_silences |= stay.silences != self.stay.silences;
        self.stay = stay;
        log::add(&mut self.tail, entries);
        Some(impact_of_sightings(oldest, ends, recently))
    }
}

impl Whereabouts {
    /// The index of the entry of its log that is to be the tail of an [`OpenStay`]: its last sighting.
    /// `None` if a later sighting would need more than an `OpenStay` holds.
    pub fn tail_index(&self) -> Option<usize> {
        self.state.movements.last_sighting(&self.log).filter(|index| {
            let from = self.log[*index].from;
            self.state.left_at.is_none()
                && self.absences.iter().all(|absence| absence.from < from)
                && self.overruled.iter().all(|(_, period)| period.to <= from)
        })
    }
}
