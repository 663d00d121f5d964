//! Random numbers that depend only on a seed and a key, so that any moment of a scenario can be
//! worked out on its own.

use std::ops::Range;

use fastrand::Rng;

use super::schedule::ScenarioTime;

/// A seed that gives one random value. Further independent seeds are derived from it by name,
/// number or time.
#[derive(Debug, Clone, Copy)]
pub struct StatelessRng(pub u64);

impl StatelessRng {
    pub fn by_number(self, number: u64) -> Self {
        Self(Rng::with_seed(self.bits() ^ number).u64(..))
    }

    pub fn by_name(self, name: impl AsRef<[u8]>) -> Self {
        name.as_ref().iter().fold(self, |rng, byte| rng.by_number((*byte).into()))
    }

    pub fn by_time(self, now: ScenarioTime) -> Self {
        self.by_number(now.0.0.cast_unsigned())
    }

    fn bits(self) -> u64 {
        Rng::with_seed(self.0).u64(..)
    }

    pub fn within(self, range: Range<f64>) -> f64 {
        range.start + (range.end - range.start) * Rng::with_seed(self.0).f64()
    }
}
