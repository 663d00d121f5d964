//! Which antennas hear a tag. A zone is one long rack that faces a row of antennas, and its walls
//! stop all radio.

use super::chance::Chance;
use crate::rfid::stopper::link::Link;
use crate::rfid::stopper::{Dbm, Metres};

/// Between antennas. With the deepest place, this keeps every stopper within range of one.
const SPACING: f64 = 0.9;
const DEPTH: std::ops::Range<f64> = 0.35..0.8;

/// One of a zone's antennas, whichever readers they belong to.
#[derive(Debug, Clone, Copy)]
pub struct Mount {
    pub index: usize,
    pub of: usize,
}

impl Mount {
    /// The reply of the tag that lies at `place`, or `None` if it is out of range.
    pub fn hears(self, place: Chance) -> Option<Dbm> {
        let along = place.of("along").within(0.0..self.of as f64) - (self.index as f64 + 0.5);
        Link::BOTTLED.reply(Metres((along * SPACING).hypot(place.of("depth").within(DEPTH))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_place_is_heard_by_one_antenna_or_by_two_neighbours() {
        let mut places_heard_by = [0; 5];
        for place in (0..500).map(|number| Chance(1).nth(number)) {
            let hearing = (0..4).filter_map(|index| Mount { index, of: 4 }.hears(place));
            places_heard_by[hearing.count()] += 1;
        }
        let [0, one, two, _, 0] = places_heard_by else { panic!("{places_heard_by:?}") };
        assert!(one > 50 && two > 50, "{places_heard_by:?}");
    }
}
