//! When a bottle in a watched zone is missing.
//!
//! Silence is measured in the antenna's own listening time, never by our clock. So a dead reader, a
//! backlog or our own downtime makes no bottle missing.

use super::Whereabouts;
use crate::domain::presence::{SightingEntry, SightingEvent};
use crate::domain::reports::Run;
use crate::domain::units::{BottleId, Seconds, Timestamp};

/// What it means that a bottle has not been heard. The more serious comes last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Silence {
    /// It was heard at a till, or by a reader in no zone. Its stay ends, but it is not missing.
    Elsewhere,
    Missing,
}

/// An open stay in a watched zone, with an antenna that should be hearing the bottle: the last one
/// that did or, if none has yet, any in the zone.
#[derive(Debug, Clone, Copy)]
pub struct WatchedStay {
    pub bottle: BottleId,
    /// The zone's setting.
    pub missing_after: Seconds,
    /// The time in which the antenna would have heard the bottle.
    pub listening: Run,
    pub last_seen_here: Timestamp,
    pub last_seen_anywhere: Timestamp,
    /// Whether the bottle was already found to be [`Silence::Elsewhere`].
    pub is_interrupted: bool,
}

impl WatchedStay {
    /// `None` if there is nothing new to record.
    pub fn silence(&self) -> Option<Silence> {
        let is_long_ago = |at: Timestamp| self.listening.at - at > self.missing_after;
        if !is_long_ago(self.listening.since.max(self.last_seen_here)) {
            None
        } else if is_long_ago(self.last_seen_anywhere) {
            Some(Silence::Missing)
        } else {
            (!self.is_interrupted).then_some(Silence::Elsewhere)
        }
    }
}

impl Whereabouts {
    /// Ends its present stay just after its last sighting there.
    pub fn end_silent_stay(&mut self, silence: Silence) {
        let Some(stay) = self.state.movements.current() else { return };
        let event = match silence {
            Silence::Elsewhere => SightingEvent::Interrupted(stay.zone),
            Silence::Missing => SightingEvent::Missed(stay.zone),
        };
        self.add(&[SightingEntry::at(stay.last_seen + Seconds(1), event)]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bottle_is_missing_only_after_an_antenna_has_listened_for_it_long_enough() {
        use Silence::{Elsewhere, Missing};
        let at = Timestamp::from_unix;
        // The antenna has listened until second 1000, and `missing_after` is 100 seconds.
        for (listening_since, here, anywhere, is_interrupted, expected) in [
            (0, 899, 899, false, Some(Missing)),
            (0, 900, 900, false, None),
            (899, 0, 0, false, Some(Missing)),
            (900, 0, 0, false, None),
            (0, 0, 900, false, Some(Elsewhere)),
            (0, 0, 900, true, None),
            (0, 0, 899, true, Some(Missing)),
        ] {
            let stay = WatchedStay {
                bottle: BottleId(1),
                missing_after: Seconds(100),
                listening: Run { since: at(listening_since), at: at(1000) },
                last_seen_here: at(here),
                last_seen_anywhere: at(anywhere),
                is_interrupted,
            };
            assert_eq!(stay.silence(), expected, "{stay:?}");
        }
    }
}
