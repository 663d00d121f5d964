//! Filters what antennas hear down to the sightings worth storing. An arrival or a move is stored
//! at once, and a bottle that is still in its place only now and then. Each sighting says since
//! when the tag has been heard there without a break, so the stored sightings cover exactly the
//! time in which it was heard.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::numbering::{ReaderNumber, ZoneNumber};
use crate::domain::presence::{Locator, ZoneHearing};
use crate::domain::reports::TagRef;
use crate::domain::tag::{Antenna, Epc, Tid};
use crate::domain::units::{Seconds, Timestamp};

/// A tag that has not been heard for this long, and whose last sighting is stored, is forgotten.
const MIN_TRACK_LIFETIME: Seconds = Seconds::hours(1);

/// Where and when a tag was heard.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Hearing {
    pub at: Timestamp,
    pub reader: ReaderNumber,
    pub antenna: Antenna,
    /// `None` if the antenna is in no zone.
    pub zone: Option<ZoneNumber>,
    /// How long a hearing may be held back before it is stored, unless it is an arrival or a move.
    pub max_delay: Seconds,
    /// How long its reader takes for three polls.
    pub three_polls: Seconds,
    /// Whether this reader has read the TID since the tag arrived, and does not just remember it.
    pub is_tid_confirmed: bool,
}

/// A hearing that is to be stored.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct ReadySighting {
    pub tag: TagRef,
    pub hearing: Hearing,
    /// The time of its track's previous stored hearing, unless a break or a move came between.
    pub since: Option<Timestamp>,
}

/// Follows each EPC on one or more tracks.
///
/// A clone has a track apart from the bottle that it copies, so that it cannot move that bottle to
/// its own zone. Each till also has a track of its own, and so do the readers in no zone, together.
/// Several of these may hear a tag at once and no [`Locator`] chooses between them, so on a single
/// track the tag would seem to move in every poll.
#[derive(Debug, Default)]
pub(super) struct SightingFilter {
    /// Tracks are boxed, because up to half of the table is empty, and it is copied when it grows.
    tags: HashMap<Epc, SmallVec<[Box<Track>; 1]>>,
    ready: Vec<ReadySighting>,
}

#[derive(Debug)]
struct Track {
    tid: Option<Tid>,
    /// `None` at a till, and for a reader in no zone.
    locator: Option<Locator<ZoneNumber>>,
    latest: Hearing,
    /// Whether `latest` has yet to be stored.
    is_held: bool,
    /// The time of the last stored hearing, unless a break or a move has come since.
    since: Option<Timestamp>,
    /// When a hearing was last released for storing, which may be later than it was heard.
    stored_at: Timestamp,
    /// An offset in seconds, which spreads out the times at which tags are stored even if all were
    /// first heard at once. Otherwise a whole warehouse would be written in the same second.
    phase: u32,
}

impl SightingFilter {
    /// `zone_hearing` is `None` at a till, and for a reader in no zone.
    pub fn hear(
        &mut self,
        TagRef { epc, tid }: TagRef,
        hearing: Hearing,
        zone_hearing: Option<ZoneHearing<ZoneNumber>>,
    ) {
        let phase = self.tags.len() as u32;
        let tracks = self.tags.entry(epc.clone()).or_default();
        let is_same_kind = |track: &Track| {
            track.locator.is_some() == zone_hearing.is_some()
                && (tid.is_none() || track.tid.is_none() || track.tid == tid)
        };
        let is_own = |track: &Track| {
            is_same_kind(track) && (zone_hearing.is_some() || track.latest.zone == hearing.zone)
        };
        let is_elsewhere = |track: &Track| is_same_kind(track) && !is_own(track);
        let heard_elsewhere_at =
            tracks.iter().filter(|track| is_elsewhere(track)).map(|track| track.latest.at).max();

        let index = match tracks.iter().position(|track| is_own(track)) {
            Some(index) => {
                let track = &mut tracks[index];
                if track.tid.is_none() {
                    track.tid.clone_from(&tid);
                }
                if let Some((locator, zone_hearing)) = track.locator.as_mut().zip(zone_hearing)
                    && !locator.admit(zone_hearing)
                {
                    return;
                }
                if track.is_continued_by(&hearing, heard_elsewhere_at) {
                    return self.ready.extend(track.extend(&epc, hearing));
                }
                index
            }
            None => {
                tracks.push(Box::new(Track::new(tid.clone(), hearing, zone_hearing, phase)));
                tracks.len() - 1
            }
        };
        // The tag has arrived, so what was heard before is stored first, with its own time.
        for track in tracks.iter_mut().filter(|track| is_same_kind(track)) {
            self.ready.extend(track.release(&epc, hearing.at));
        }
        self.ready.extend(tracks[index].restart(&epc, hearing));
    }

    /// Makes ready the hearings that have been held back long enough, and forgets old tracks.
    pub fn release(&mut self, now: Timestamp) {
        self.tags.retain(|epc, tracks| {
            tracks.retain(|track| {
                if track.is_due(now) {
                    self.ready.extend(track.release(epc, now));
                }
                let lifetime = MIN_TRACK_LIFETIME.max(track.latest.max_pause());
                track.is_held || now - track.stored_at <= lifetime
            });
            !tracks.is_empty()
        });
    }

    /// Makes ready every hearing that is held for this reader, and puts a break after it. Each tag
    /// keeps its zone, as it does when its reader is offline for a moment.
    pub fn end_spans_of(&mut self, reader: ReaderNumber, now: Timestamp) {
        for (epc, tracks) in &mut self.tags {
            for track in tracks.iter_mut().filter(|track| track.latest.reader == reader) {
                self.ready.extend(track.release(epc, now));
                track.since = None;
            }
        }
    }

    /// Forgets the tracks whose latest hearing matches. That hearing must not be held any more.
    pub fn forget(&mut self, matches: impl Fn(&Hearing) -> bool) {
        self.tags.retain(|_, tracks| {
            tracks.retain(|track| !matches(&track.latest));
            !tracks.is_empty()
        });
    }

    pub fn take_ready(&mut self) -> Vec<ReadySighting> {
        std::mem::take(&mut self.ready)
    }
}

impl Hearing {
    /// Any longer pause between two hearings is a break.
    fn max_pause(&self) -> Seconds {
        self.max_delay.max(self.three_polls)
    }
}

impl Track {
    fn new(
        tid: Option<Tid>,
        first: Hearing,
        zone_hearing: Option<ZoneHearing<ZoneNumber>>,
        phase: u32,
    ) -> Self {
        Self {
            tid,
            locator: zone_hearing.map(Locator::new),
            latest: first,
            is_held: false,
            since: None,
            stored_at: first.at,
            phase,
        }
    }

    /// Whether the tag has been in one zone, without a break, from the latest hearing until `next`.
    fn is_continued_by(&self, next: &Hearing, heard_elsewhere_at: Option<Timestamp>) -> bool {
        let latest = &self.latest;
        if self.since.is_none() || next.zone != latest.zone {
            return false;
        }
        if next.at < latest.at {
            // A slow reader's poll can arrive after a quick reader's later one. If the hearing is
            // older than that can explain, the clock was put back.
            return latest.at - next.at <= latest.max_pause().max(next.max_pause());
        }
        // Take the shorter of the two hearings' limits, because the first poll after an outage
        // looks like a very slow one.
        let max_pause = latest.max_pause().min(next.max_pause());
        let three_polls = latest.three_polls.min(next.three_polls);
        let pause = next.at - latest.at;
        let was_elsewhere = pause > three_polls && heard_elsewhere_at > Some(latest.at);
        pause <= max_pause && !was_elsewhere
    }

    fn extend(&mut self, epc: &Epc, hearing: Hearing) -> Option<ReadySighting> {
        if hearing.at >= self.latest.at {
            self.latest = hearing;
            self.is_held = true;
        }
        if self.is_due(hearing.at) { self.release(epc, hearing.at) } else { None }
    }

    /// Starts a new span with a hearing that is stored at once. A held hearing must be released
    /// first.
    fn restart(&mut self, epc: &Epc, hearing: Hearing) -> Option<ReadySighting> {
        self.latest = hearing;
        self.is_held = true;
        self.since = None;
        self.release(epc, hearing.at)
    }

    /// Whether a hearing is held, and a new slot of `max_delay` has begun since the last was
    /// stored.
    fn is_due(&self, now: Timestamp) -> bool {
        let slot =
            |at: Timestamp| (at.unix() + i64::from(self.phase)) / self.latest.max_delay.0.max(1);
        self.is_held && slot(now) > slot(self.stored_at)
    }

    fn release(&mut self, epc: &Epc, now: Timestamp) -> Option<ReadySighting> {
        if !std::mem::take(&mut self.is_held) {
            return None;
        }
        self.stored_at = now;
        let tag = TagRef { epc: epc.clone(), tid: self.tid.clone() };
        Some(ReadySighting { tag, hearing: self.latest, since: self.since.replace(self.latest.at) })
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    /// A hearing by a reader that polls every 10 s, and has the same number as its zone.
    fn hearing(zone: Option<u32>, second: i64) -> Hearing {
        Hearing {
            at: Timestamp::from_unix(second),
            reader: zone.unwrap_or(99),
            antenna: Antenna(1),
            zone,
            max_delay: Seconds(300),
            three_polls: Seconds(30),
            is_tid_confirmed: true,
        }
    }

    fn tag(tid: &str) -> TagRef {
        TagRef { epc: "AA".parse().unwrap(), tid: tid.parse().ok() }
    }

    fn hear(sightings: &mut SightingFilter, tid: &str, zone: u32, second: i64) {
        let at = Duration::from_secs(second as u64);
        let zone_hearing =
            ZoneHearing { zone, reader: zone, signal: None, at, cadence: Duration::from_secs(10) };
        sightings.hear(tag(tid), hearing(Some(zone), second), Some(zone_hearing));
    }

    /// At a till, or by a reader in no zone.
    fn hear_without_locator(sightings: &mut SightingFilter, zone: Option<u32>, second: i64) {
        sightings.hear(tag("E2"), hearing(zone, second), None);
    }

    fn stored(sightings: &mut SightingFilter) -> Vec<(u32, i64)> {
        let ready = sightings.take_ready().into_iter();
        ready.map(|ready| (ready.hearing.reader, ready.hearing.at.unix())).collect()
    }

    /// The zone, `since` and time of each sighting that is ready.
    fn spans(sightings: &mut SightingFilter) -> Vec<(Option<u32>, Option<i64>, i64)> {
        let span = |ReadySighting { hearing, since, .. }| {
            (hearing.zone, since.map(Timestamp::unix), hearing.at.unix())
        };
        sightings.take_ready().into_iter().map(span).collect()
    }

    #[test]
    fn stores_the_first_and_last_sighting_and_few_between() {
        let mut sightings = SightingFilter::default();
        (0..=40).for_each(|poll| hear(&mut sightings, "E2", 0, poll * 10));
        sightings.release(Timestamp::from_unix(700));
        assert_eq!(stored(&mut sightings), [(0, 0), (0, 300), (0, 400)]);
    }

    #[test]
    fn tags_that_came_together_are_stored_apart_and_none_waits_longer_than_its_max_delay() {
        let mut sightings = SightingFilter::default();
        let mut stored_at = HashMap::default();
        for second in 0..100 {
            let at = Timestamp::from_unix(1_000 + second);
            sightings.release(at);
            for tag in 0..90 {
                let hearing = Hearing { max_delay: Seconds(30), ..hearing(None, at.unix()) };
                sightings.hear(TagRef { epc: Epc::new(&[tag]).unwrap(), tid: None }, hearing, None);
            }
            let ready = sightings.take_ready();
            assert_eq!(ready.len(), if second == 0 { 90 } else { 3 });
            stored_at.extend(ready.into_iter().map(|ready| (ready.tag, ready.hearing.at)));
            assert!(stored_at.values().all(|last| at - *last <= Seconds(30)));
        }
    }

    #[test]
    fn a_move_stores_the_end_of_the_old_stay_and_the_start_of_the_new() {
        let mut sightings = SightingFilter::default();
        for (zone, second) in [(0, 0), (0, 10), (1, 20), (1, 50)] {
            hear(&mut sightings, "E2", zone, second);
        }
        let expected = [(Some(0), None, 0), (Some(0), Some(0), 10), (Some(1), None, 50)];
        assert_eq!(spans(&mut sightings), expected);
    }

    #[test]
    fn only_a_pause_longer_than_the_max_delay_is_a_break() {
        for (back_at, expected) in [
            (310, vec![(Some(0), None, 0), (Some(0), Some(0), 310)]),
            (311, vec![(Some(0), None, 0), (Some(0), Some(0), 10), (Some(0), None, 311)]),
        ] {
            let mut sightings = SightingFilter::default();
            for second in [0, 10, back_at] {
                hear(&mut sightings, "E2", 0, second);
            }
            assert_eq!(spans(&mut sightings), expected);
        }
    }

    #[test]
    fn a_reader_that_polls_every_two_hours_may_miss_two_polls_without_a_break() {
        let mut sightings = SightingFilter::default();
        for hour in [0, 6, 14] {
            let slow = Hearing { three_polls: Seconds::hours(6), ..hearing(None, hour * 3600) };
            sightings.release(slow.at);
            sightings.hear(tag("E2"), slow, None);
        }
        let expected = [(None, None, 0), (None, Some(0), 21_600), (None, None, 50_400)];
        assert_eq!(spans(&mut sightings), expected);
    }

    #[test]
    fn going_to_another_till_or_to_no_zone_and_back_is_a_change_of_zone() {
        for other in [Some(2), None] {
            let mut sightings = SightingFilter::default();
            let visits = [(Some(1), 0), (Some(1), 10), (other, 20), (other, 40), (Some(1), 50)];
            for (zone, second) in visits {
                hear_without_locator(&mut sightings, zone, second);
            }
            let expected = [
                (Some(1), None, 0),
                (Some(1), Some(0), 10),
                (other, None, 20),
                (other, Some(20), 40),
                (Some(1), None, 50),
            ];
            assert_eq!(spans(&mut sightings), expected);
        }
    }

    #[test]
    fn a_tag_that_two_tills_hear_at_once_is_not_stored_in_every_poll() {
        let mut sightings = SightingFilter::default();
        for second in (0..=300).step_by(10) {
            hear_without_locator(&mut sightings, Some(1), second);
            hear_without_locator(&mut sightings, Some(2), second);
        }
        let expected = [
            (Some(1), None, 0),
            (Some(2), None, 0),
            (Some(1), Some(0), 300),
            (Some(2), Some(0), 300),
        ];
        assert_eq!(spans(&mut sightings), expected);
    }

    #[test]
    fn a_late_poll_never_turns_a_span_backwards_and_a_clock_put_back_is_a_break() {
        let mut sightings = SightingFilter::default();
        for second in [1000, 1200, 1195, 500] {
            hear_without_locator(&mut sightings, None, second);
        }
        let expected = [(None, None, 1000), (None, Some(1000), 1200), (None, None, 500)];
        assert_eq!(spans(&mut sightings), expected);
    }

    #[test]
    fn the_stored_spans_join_up_to_exactly_the_unbroken_runs_of_hearings() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut sightings = SightingFilter::default();
        let mut runs: Vec<(i64, i64)> = Vec::new();
        let mut next_heard = 0;
        for second in 0..200_000 {
            sightings.release(Timestamp::from_unix(second));
            if second == next_heard {
                hear(&mut sightings, "E2", 0, second);
                match runs.last_mut() {
                    Some((_, end)) if second - *end <= 300 => *end = second,
                    _ => runs.push((second, second)),
                }
                next_heard += if random.u8(..20) == 0 { random.i64(200..500) } else { 10 };
            }
        }
        sightings.release(Timestamp::MAX);
        let mut joined: Vec<(i64, i64)> = Vec::new();
        for (_, since, at) in spans(&mut sightings) {
            match since {
                Some(since) => {
                    let (_, end) = joined.last_mut().unwrap();
                    assert_eq!(std::mem::replace(end, at), since);
                }
                None => joined.push((at, at)),
            }
        }
        assert!(runs.len() > 100);
        assert_eq!(joined, runs);
    }

    #[test]
    fn a_clone_does_not_hide_the_real_bottle() {
        let mut sightings = SightingFilter::default();
        hear(&mut sightings, "E201", 0, 0);
        hear(&mut sightings, "E202", 1, 1);
        assert_eq!(stored(&mut sightings), [(0, 0), (1, 1)]);
    }
}
