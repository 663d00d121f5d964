//! Decides which zone a bottle is in when antennas of several zones hear it.

use std::time::Duration;

use crate::domain::tag::Rssi;

/// How many polls the current zone may miss before it loses the bottle, and also how many polls in
/// a row another zone must be stronger to take it.
const POLLS_TO_SWITCH: u32 = 3;

/// A report that one zone's antenna heard the bottle in one poll.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ZoneHearing<Z> {
    pub zone: Z,
    /// Which reader heard it. Signals can be compared only if they come from the same reader.
    pub reader: u32,
    pub signal: Option<Rssi>,
    /// The time of the poll, on any monotonic clock.
    pub at: Duration,
    /// How long this reader takes from one poll to the next.
    pub cadence: Duration,
}

/// Tracks the zone of one bottle.
///
/// The bottle stays in its current zone for as long as that zone keeps hearing it. Another zone
/// takes over once the current one has missed it for several polls, or by hearing it much more
/// strongly several times in a row. Polls are counted rather than seconds, so that this works at
/// any polling rate.
#[derive(Debug, Clone, PartialEq)]
pub struct Locator<Z> {
    /// The latest report from the zone that the bottle is taken to be in.
    current: ZoneHearing<Z>,
    /// The zone that may take over, and for how many polls in a row it has been much stronger.
    candidate: Option<(Z, u32)>,
}

impl<Z: Copy + PartialEq> Locator<Z> {
    pub fn new(claim: ZoneHearing<Z>) -> Self {
        Self { current: claim, candidate: None }
    }

    /// Records one report, and returns whether the bottle is now taken to be in that report's zone.
    pub fn admit(&mut self, claim: ZoneHearing<Z>) -> bool {
        let current = self.current;
        if claim.zone == current.zone {
            self.current = claim;
            return true;
        }
        let mut signals = claim.signal.into_iter().zip(current.signal);
        let is_much_stronger = signals.any(|(new, old)| new.is_much_stronger_than(old));
        let stronger_polls = match self.candidate {
            _ if claim.reader != current.reader || !is_much_stronger => 0,
            Some((zone, stronger_polls)) if zone == claim.zone => stronger_polls + 1,
            _ => 1,
        };
        // If several other zones hear the bottle, a weak one must not reset a strong one's count.
        if stronger_polls > 0 || self.candidate.is_some_and(|(zone, _)| zone == claim.zone) {
            self.candidate = Some((claim.zone, stronger_polls));
        }
        let has_timed_out = claim.at.saturating_sub(current.at) > current.cadence * POLLS_TO_SWITCH;
        let switches = has_timed_out || stronger_polls >= POLLS_TO_SWITCH;
        if switches {
            *self = Self::new(claim);
        }
        switches
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(zone: char, signal: f32, poll: u64) -> ZoneHearing<char> {
        let at = Duration::from_secs(poll * 10);
        let cadence = Duration::from_secs(10);
        ZoneHearing { zone, reader: 0, signal: Some(Rssi(signal)), at, cadence }
    }

    #[test]
    fn a_bottle_between_two_antennas_does_not_flap() {
        let mut random = fastrand::Rng::with_seed(7);
        let mut locator = Locator::new(claim('a', -60.0, 0));
        for poll in 1..5000 {
            if poll % 4 != 0 {
                locator.admit(claim('a', -62.0 + 4.0 * random.f32(), poll));
            }
            // Now and then a reflection makes the other antenna far stronger.
            let reflection = if poll % 10 < 2 { 15.0 } else { 0.0 };
            assert!(!locator.admit(claim('b', -61.0 + 4.0 * random.f32() + reflection, poll)));
        }
    }

    #[test]
    fn a_signal_with_no_unit_must_be_twice_as_strong() {
        for (other, moves) in [(12_400.0, false), (23_000.0, false), (24_000.0, true)] {
            let mut locator = Locator::new(claim('a', 12_000.0, 0));
            let admitted = [1, 2, 3].map(|poll| {
                locator.admit(claim('a', 12_000.0, poll));
                locator.admit(claim('b', other, poll))
            });
            assert_eq!(admitted, [false, false, moves]);
        }
    }

    #[test]
    fn moves_once_the_old_zone_has_stopped_hearing_it() {
        let mut locator = Locator::new(claim('a', -40.0, 0));
        let admitted = [1, 2, 3, 4].map(|poll| locator.admit(claim('b', -70.0, poll)));
        assert_eq!(admitted, [false, false, false, true]);
    }

    #[test]
    fn moves_to_an_antenna_that_stays_much_stronger_on_the_same_reader_only() {
        for (reader, expected) in [(0, [false, false, true]), (1, [false; 3])] {
            let mut locator = Locator::new(claim('a', -65.0, 0));
            let admitted = [1, 2, 3].map(|poll| {
                locator.admit(claim('a', -65.0, poll));
                locator.admit(ZoneHearing { reader, ..claim('b', -45.0, poll) })
            });
            assert_eq!(admitted, expected);
        }
    }
}
