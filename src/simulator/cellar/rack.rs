//! Works out which antennas hear a tag. A zone is modelled as one long rack that faces a row of
//! antennas, with walls that stop all radio.

use super::stateless_rng::StatelessRng;
use crate::rfid::stopper::link::LinkBudget;
use crate::rfid::stopper::{Dbm, Metres};

/// At this spacing, even a stopper at the greatest depth is within range of one antenna.
const ANTENNA_SPACING_METRES: f64 = 0.9;
const DEPTH_METRES: std::ops::Range<f64> = 0.35..0.8;

/// One of a zone's antennas, whichever readers they belong to.
#[derive(Debug, Clone, Copy)]
pub struct RackAntenna {
    pub index: usize,
    pub antenna_count: usize,
}

impl RackAntenna {
    /// The strength of a tag's reply, or `None` if the tag is out of range. `place` seeds the tag's
    /// position on the rack.
    pub fn received_power(self, place: StatelessRng) -> Option<Dbm> {
        let along = place.by_name("along").within(0.0..self.antenna_count as f64)
            - (self.index as f64 + 0.5);
        LinkBudget::BOTTLED_STOPPER.reply_power(Metres(
            (along * ANTENNA_SPACING_METRES).hypot(place.by_name("depth").within(DEPTH_METRES)),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_place_is_heard_by_one_antenna_or_by_two_neighbours() {
        let mut places_heard_by = [0; 5];
        for place in (0..500).map(|number| StatelessRng(1).by_number(number)) {
            let hearing = (0..4)
                .filter_map(|index| RackAntenna { index, antenna_count: 4 }.received_power(place));
            places_heard_by[hearing.count()] += 1;
        }
        let [0, one, two, _, 0] = places_heard_by else { panic!("{places_heard_by:?}") };
        assert!(one > 50 && two > 50, "{places_heard_by:?}");
    }
}
