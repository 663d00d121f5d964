//! A zone's alert range, and the rules for when one sensor's samples have left it and when they are
//! back inside.

use crate::domain::exposure::TemperatureLimit;
use crate::domain::units::{Period, Sample, Seconds, Temperature, Timestamp};

/// How far inside its range a zone must come back, in hundredths of a degree, so that a cooler
/// which hovers at the limit gives one alert.
const RECOVERY_MARGIN_HUNDREDTHS: i32 = 100;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct AlertRange {
    pub above: Temperature,
    pub below: Temperature,
    /// How long a zone may be outside the range without an alert, as when a door is open. This is
    /// the `for` setting.
    pub max_time_outside: Seconds,
}

/// A time in which a sensor stayed outside the range, or stayed inside it.
#[derive(Debug, Clone, Copy)]
struct Stretch {
    period: Period,
    is_outside: bool,
}

impl AlertRange {
    /// Hundredths of a degree outside the range, and negative within it.
    pub fn excess(self, temperature: Temperature) -> i32 {
        let [above, below, value] =
            [self.above, self.below, temperature].map(|t| i32::from(t.hundredths()));
        (value - above).max(below - value)
    }

    pub fn is_outside(self, temperature: Temperature) -> bool {
        self.excess(temperature) > 0
    }

    pub fn limits(self) -> [TemperatureLimit; 2] {
        [TemperatureLimit::Above(self.above), TemperatureLimit::Below(self.below)]
    }

    /// Time outside the range is added up over this long, so that short dips do not hide it.
    pub fn window(self) -> Seconds {
        self.max_time_outside + self.max_time_outside
    }

    /// Whether one sensor's `samples`, oldest first, call for a new alert: they have been outside
    /// the range for `max_time_outside` within the last [`window`](Self::window), and have not
    /// recovered.
    ///
    /// Time before the zone's last alert was `cleared_at` is not added up. Otherwise a door that is
    /// opened just after a recovery would raise a second alert.
    pub fn is_exceeded_by(
        self,
        samples: &[Sample],
        cleared_at: Option<Timestamp>,
        now: Timestamp,
    ) -> bool {
        let stretches = self.stretches(samples, now);
        let Some(last) = stretches.last() else { return false };
        if last.is_outside && last.period.length() >= self.max_time_outside {
            return true;
        }
        let from = cleared_at.unwrap_or(Timestamp::MIN).max(now - self.window());
        let outside = stretches.iter().filter(|stretch| stretch.is_outside);
        let counted =
            outside.filter_map(|stretch| stretch.period.overlap(Period { from, to: now }));
        let total = counted.fold(Seconds::ZERO, |total, period| total + period.length());
        total >= self.max_time_outside && (last.is_outside || self.is_dipping(samples, now))
    }

    /// Whether the samples are inside the range, but so far for no longer than in an earlier dip. A
    /// dip is a time inside the range, of at most `max_time_outside`, between two times outside it.
    pub fn is_dipping(self, samples: &[Sample], now: Timestamp) -> bool {
        // The first stretch is no dip, since nothing outside the range comes before it.
        let [_, earlier @ .., last] = &self.stretches(samples, now)[..] else { return false };
        let inside = earlier.iter().filter(|stretch| !stretch.is_outside);
        let mut dips =
            inside.map(|dip| dip.period.length()).filter(|dip| *dip <= self.max_time_outside);
        !last.is_outside && dips.any(|dip| last.period.length() <= dip)
    }

    /// Splits time into stretches inside and outside the range. Each sample's temperature holds
    /// until the next sample, and the last one's until `now`.
    fn stretches(self, samples: &[Sample], now: Timestamp) -> Vec<Stretch> {
        let mut stretches: Vec<Stretch> = Vec::new();
        for sample in samples {
            let is_outside = self.is_outside(sample.temperature);
            match stretches.last_mut() {
                Some(last) if last.is_outside == is_outside => continue,
                Some(last) => last.period.to = sample.at,
                None => {}
            }
            let period = Period { from: sample.at, to: now.max(sample.at) };
            stretches.push(Stretch { period, is_outside });
        }
        stretches
    }

    /// Whether `temperature` is far enough inside the range to end an alert.
    pub fn has_recovered_at(self, temperature: Temperature) -> bool {
        let width = i32::from(self.above.hundredths()) - i32::from(self.below.hundredths());
        // The margin shrinks for a narrow range, so that some temperature still counts as
        // recovered.
        self.excess(temperature) <= -RECOVERY_MARGIN_HUNDREDTHS.min(width / 4)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RANGE: AlertRange = AlertRange {
        above: Temperature::degrees(22),
        below: Temperature::degrees(2),
        max_time_outside: Seconds::minutes(30),
    };

    const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);

    /// `history` has pairs of minutes ago and degrees Celsius.
    fn samples(history: &[(i64, i8)]) -> Vec<Sample> {
        let sample = |&(minutes, celsius): &(i64, i8)| Sample {
            at: NOW - Seconds::minutes(minutes),
            temperature: Temperature::degrees(celsius),
        };
        history.iter().map(sample).collect()
    }

    #[test]
    fn only_enough_time_strictly_outside_exceeds_the_range() {
        for (history, is_exceeded) in [
            (&[(30, 23), (0, 23)][..], true),
            (&[(30, 1), (0, 1)], true),
            (&[(45, 30)], true),
            (&[(29, 23), (0, 23)], false),
            (&[(60, 22), (0, 22)], false),
            (&[(50, 30), (30, 13), (10, 30)], true),
            (&[(50, 30), (31, 13), (10, 30)], false),
            (&[(120, 30), (45, 13), (10, 30)], false),
            (&[], false),
        ] {
            assert_eq!(
                RANGE.is_exceeded_by(&samples(history), None, NOW),
                is_exceeded,
                "{history:?}"
            );
        }
    }

    #[test]
    fn a_zone_that_is_inside_has_recovered_unless_an_earlier_dip_was_as_long() {
        for (history, is_exceeded) in [
            (&[(60, 27), (35, 21), (30, 27), (5, 21)][..], true),
            (&[(60, 27), (35, 21), (30, 27), (6, 21)], false),
            (&[(70, 21), (60, 27), (1, 21)], false),
            (&[(150, 27), (140, 21), (60, 27), (1, 21)], false),
        ] {
            assert_eq!(
                RANGE.is_exceeded_by(&samples(history), None, NOW),
                is_exceeded,
                "{history:?}"
            );
        }
    }

    #[test]
    fn time_before_the_last_alert_cleared_is_not_added_up() {
        let history = samples(&[(90, 30), (20, 13), (2, 23)]);
        assert!(RANGE.is_exceeded_by(&history, None, NOW));
        assert!(!RANGE.is_exceeded_by(&history, Some(NOW - Seconds::minutes(10)), NOW));
    }

    #[test]
    fn with_no_time_allowed_outside_the_newest_sample_decides() {
        let range = AlertRange { max_time_outside: Seconds::ZERO, ..RANGE };
        assert!(range.is_exceeded_by(&samples(&[(1, 13), (0, 23)]), None, NOW));
        assert!(!range.is_exceeded_by(&samples(&[(3, 23), (2, 13), (1, 23), (0, 13)]), None, NOW));
    }

    #[test]
    fn a_zone_must_come_well_back_inside_however_narrow_its_range() {
        let has_recovered =
            |range: AlertRange, value| range.has_recovered_at(Temperature::from_hundredths(value));
        assert_eq!(
            [2150, 2100, 300, 250].map(|t| has_recovered(RANGE, t)),
            [false, true, true, false]
        );
        let narrow = AlertRange { above: Temperature::degrees(3), ..RANGE };
        assert_eq!([290, 250].map(|t| has_recovered(narrow, t)), [false, true]);
    }
}
