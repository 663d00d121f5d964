//! Thins what antennas hear to the sightings worth storing: an arrival or a move at once, and a
//! bottle that is simply still there now and then.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::presence::{Claim, Locator};
use crate::store::batch::TagRef;
use crate::tag::{Antenna, Epc, Tid};
use crate::units::{Seconds, Timestamp};

/// A tag that has not been heard for this long, and whose last sighting is stored, is forgotten.
const MEMORY: Seconds = Seconds::hours(1);

/// Where and when a tag was heard.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Hearing {
    pub at: Timestamp,
    pub reader: usize,
    pub antenna: Antenna,
    /// How long a later hearing may be kept back.
    pub hold: Seconds,
}

/// A clone is followed apart from the bottle that it copies, lest it draw the bottle to its zone.
/// So is a tag's visit to a till, which claims no zone.
#[derive(Debug, Default)]
pub(super) struct Sightings {
    tags: HashMap<Epc, SmallVec<[Track; 1]>>,
    ready: Vec<(TagRef, Hearing)>,
}

#[derive(Debug)]
struct Track {
    tid: Option<Tid>,
    zone: Option<(usize, Locator<usize>)>,
    stored_at: Timestamp,
    /// Sets the moments at which it is stored apart from other tags', though all were first heard
    /// at once. Otherwise a whole warehouse would be written in the same second.
    phase: u32,
    held: Option<Hearing>,
}

impl Sightings {
    /// `claim` is `None` at a till, and for a reader in no zone.
    pub fn hear(
        &mut self,
        TagRef { epc, tid }: TagRef,
        hearing: Hearing,
        claim: Option<Claim<usize>>,
    ) {
        let phase = self.tags.len() as u32;
        let tracks = self.tags.entry(epc.clone()).or_default();
        let is_ours = |track: &&mut Track| {
            track.zone.is_some() == claim.is_some()
                && (tid.is_none() || track.tid.is_none() || track.tid == tid)
        };
        let Some(track) = tracks.iter_mut().find(is_ours) else {
            let zone = claim.map(|claim| (claim.zone, Locator::new(claim)));
            tracks.push(Track { tid: tid.clone(), zone, stored_at: hearing.at, phase, held: None });
            return self.ready.push((TagRef { epc, tid }, hearing));
        };
        if track.tid.is_none() {
            track.tid.clone_from(&tid);
        }
        let mut has_moved = false;
        if let Some(((zone, locator), claim)) = track.zone.as_mut().zip(claim) {
            if !locator.admit(claim) {
                return;
            }
            has_moved = std::mem::replace(zone, claim.zone) != claim.zone;
        }
        if has_moved {
            self.ready.extend(track.release(&epc, hearing.at));
        }
        track.held = Some(hearing);
        if has_moved || track.is_due(hearing.at) {
            self.ready.extend(track.release(&epc, hearing.at));
        }
    }

    /// Lets go of the hearings that have been kept back long enough.
    pub fn release(&mut self, now: Timestamp) {
        self.tags.retain(|epc, tracks| {
            tracks.retain(|track| {
                if track.is_due(now) {
                    self.ready.extend(track.release(epc, now));
                }
                track.held.is_some() || now - track.stored_at < MEMORY
            });
            !tracks.is_empty()
        });
    }

    pub fn take_ready(&mut self) -> Vec<(TagRef, Hearing)> {
        std::mem::take(&mut self.ready)
    }
}

impl Track {
    /// Whether it holds a hearing, and one of its moments has come since the last was stored.
    fn is_due(&self, now: Timestamp) -> bool {
        self.held.is_some_and(|Hearing { hold, .. }| {
            let turn = |at: Timestamp| (at.unix() + i64::from(self.phase)) / hold.0.max(1);
            turn(now) > turn(self.stored_at)
        })
    }

    fn release(&mut self, epc: &Epc, now: Timestamp) -> Option<(TagRef, Hearing)> {
        let hearing = self.held.take()?;
        self.stored_at = now;
        Some((TagRef { epc: epc.clone(), tid: self.tid.clone() }, hearing))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn hear(sightings: &mut Sightings, tid: &str, zone: usize, second: i64) {
        let hearing = Hearing {
            at: Timestamp::from_unix(second),
            reader: zone,
            antenna: Antenna(1),
            hold: Seconds(300),
        };
        let (at, cadence) = (Duration::from_secs(second as u64), Duration::from_secs(10));
        let claim = Claim { zone, reader: zone, signal: None, at, cadence };
        sightings.hear(
            TagRef { epc: "AA".parse().unwrap(), tid: tid.parse().ok() },
            hearing,
            Some(claim),
        );
    }

    fn stored(sightings: &mut Sightings) -> Vec<(usize, i64)> {
        sightings
            .take_ready()
            .iter()
            .map(|(_, hearing)| (hearing.reader, hearing.at.unix()))
            .collect()
    }

    #[test]
    fn stores_the_first_and_last_sighting_and_few_between() {
        let mut sightings = Sightings::default();
        (0..=40).for_each(|poll| hear(&mut sightings, "E2", 0, poll * 10));
        sightings.release(Timestamp::from_unix(700));
        assert_eq!(stored(&mut sightings), [(0, 0), (0, 300), (0, 400)]);
    }

    #[test]
    fn tags_that_came_together_are_stored_apart_and_none_waits_longer_than_its_hold() {
        let (mut sightings, mut stored_at) = (Sightings::default(), HashMap::default());
        for second in 0..100 {
            let at = Timestamp::from_unix(1_000 + second);
            sightings.release(at);
            for tag in 0..90 {
                let hearing = Hearing { at, reader: 0, antenna: Antenna(1), hold: Seconds(30) };
                sightings.hear(TagRef { epc: Epc::new(&[tag]).unwrap(), tid: None }, hearing, None);
            }
            let ready = sightings.take_ready();
            assert_eq!(ready.len(), if second == 0 { 90 } else { 3 });
            stored_at.extend(ready.into_iter().map(|(tag, hearing)| (tag, hearing.at)));
            assert!(stored_at.values().all(|last| at - *last <= Seconds(30)));
        }
    }

    #[test]
    fn a_move_stores_the_end_of_the_old_stay_and_the_start_of_the_new() {
        let mut sightings = Sightings::default();
        for (zone, second) in [(0, 0), (0, 10), (1, 20), (1, 50)] {
            hear(&mut sightings, "E2", zone, second);
        }
        assert_eq!(stored(&mut sightings), [(0, 0), (0, 10), (1, 50)]);
    }

    #[test]
    fn a_clone_does_not_drown_out_the_real_bottle() {
        let mut sightings = Sightings::default();
        hear(&mut sightings, "E201", 0, 0);
        hear(&mut sightings, "E202", 1, 1);
        assert_eq!(stored(&mut sightings), [(0, 0), (1, 1)]);
    }
}
