//! What an antenna's working times say about the bottles that it did not hear.

use crate::domain::reports::Run;
use crate::domain::units::{AntennaId, Period, Seconds, Timestamp};

/// An antenna with this many bottles that hears no tag at all is taken to be broken, since readers
/// cannot always tell that a cable is cut. With fewer, the bottles may really all have gone.
pub const MIN_BOTTLES_TO_DOUBT_SILENCE: i64 = 4;

/// An antenna's latest unbroken runs of polls.
#[derive(Debug, Clone, Copy)]
pub struct AntennaActivity {
    pub id: AntennaId,
    /// The polls in which its reader said that it works.
    pub working: Option<Run>,
    /// The polls in which it heard any tag.
    pub hearing: Option<Run>,
    /// How many bottles it was the last to hear, counted up to [`MIN_BOTTLES_TO_DOUBT_SILENCE`].
    pub bottles: i64,
}

impl AntennaActivity {
    /// The time in which it would have heard any bottle that was there.
    pub fn listening(&self) -> Option<Run> {
        if self.bottles >= MIN_BOTTLES_TO_DOUBT_SILENCE { self.hearing } else { self.working }
    }
}

/// An antenna's latest outage.
#[derive(Debug, Clone, Copy)]
pub struct AntennaOutage {
    pub id: AntennaId,
    pub down_since: Option<Timestamp>,
    pub working_since: Option<Timestamp>,
}

impl AntennaOutage {
    /// The outage, if it had ended at most `within` before the antenna heard something `at`.
    pub fn just_before(self, at: Timestamp, within: Seconds) -> Option<Period> {
        let outage = Period { from: self.down_since?, to: self.working_since?.min(at) };
        (outage.from < outage.to && at - outage.to <= within).then_some(outage)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_antenna_with_four_bottles_listens_only_while_it_hears_something() {
        let run = |at| Some(Run { since: Timestamp::MIN, at: Timestamp::from_unix(at) });
        let antenna = |bottles| AntennaActivity {
            id: AntennaId(1),
            working: run(9),
            hearing: run(5),
            bottles,
        };
        assert_eq!([3, 4].map(|bottles| antenna(bottles).listening()), [run(9), run(5)]);
    }
}
