//! When a zone counts as out of its range, and when as back in it. Pure.

use crate::units::{Sample, Seconds, Temperature, Timestamp};

/// How far inside its range a zone must come back, in hundredths of a degree, so that a cooler
/// which hovers at the limit gives one alert.
const MARGIN: i32 = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Range {
    pub above: Temperature,
    pub below: Temperature,
    /// How long a zone may be outside, as for an open door.
    pub patience: Seconds,
}

impl Range {
    /// Hundredths of a degree outside the range, and negative within it.
    pub fn excess(self, temperature: Temperature) -> i32 {
        let [above, below, value] =
            [self.above, self.below, temperature].map(|t| i32::from(t.hundredths()));
        (value - above).max(below - value)
    }

    /// Whether one sensor's `samples`, oldest first, end with at least `patience` outside the range.
    pub fn is_broken_by(self, samples: &[Sample], now: Timestamp) -> bool {
        let outside = samples.iter().rev().take_while(|sample| self.excess(sample.temperature) > 0);
        outside.last().is_some_and(|first| now - first.at >= self.patience)
    }

    pub fn is_regained_at(self, temperature: Temperature) -> bool {
        let width = i32::from(self.above.hundredths()) - i32::from(self.below.hundredths());
        // A narrow range must keep a middle to come back to.
        self.excess(temperature) <= -MARGIN.min(width / 4)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RANGE: Range = Range {
        above: Temperature::degrees(22),
        below: Temperature::degrees(2),
        patience: Seconds::minutes(30),
    };

    #[test]
    fn only_an_unbroken_time_strictly_outside_breaks_the_range() {
        let now = Timestamp::from_unix(1_800_000_000);
        let sample = |&(minutes, celsius): &(i64, i8)| Sample {
            at: now - Seconds::minutes(minutes),
            temperature: Temperature::degrees(celsius),
        };
        for (history, is_broken) in [
            (&[(30, 23), (0, 23)][..], true),
            (&[(30, 1), (0, 1)], true),
            (&[(45, 30)], true),
            (&[(29, 23), (0, 23)], false),
            (&[(60, 22), (0, 22)], false),
            (&[(60, 30), (20, 13), (10, 30)], false),
            (&[], false),
        ] {
            let samples: Vec<_> = history.iter().map(sample).collect();
            assert_eq!(RANGE.is_broken_by(&samples, now), is_broken, "{history:?}");
        }
    }

    #[test]
    fn a_zone_must_come_well_back_inside_however_narrow_its_range() {
        let is_regained =
            |range: Range, value| range.is_regained_at(Temperature::from_hundredths(value));
        assert_eq!(
            [2150, 2100, 300, 250].map(|t| is_regained(RANGE, t)),
            [false, true, true, false]
        );
        let narrow = Range { above: Temperature::degrees(3), ..RANGE };
        assert_eq!([290, 250].map(|t| is_regained(narrow, t)), [false, true]);
    }
}
