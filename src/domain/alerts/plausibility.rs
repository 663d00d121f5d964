//! Tells from one sensor's own samples whether it is faulty: stuck at one value, or jumping back
//! and forth. The thresholds are our own choice.

use crate::domain::units::{Sample, Seconds, Temperature, Timestamp};

/// A sensor is stuck after this long at one value. A thermometer that shows whole degrees may be
/// steady for days in a good cellar, but hardly for this long.
const STUCK_AFTER: Seconds = Seconds::days(28);
/// Equal samples further apart than this do not show that the value stayed the same between them.
const MAX_STEADY_SAMPLE_GAP: Seconds = Seconds::days(7);
/// Samples that reach this far back from the newest are enough to tell whether a sensor is stuck.
pub const STUCK_LOOKBACK: Seconds = Seconds(STUCK_AFTER.0 + MAX_STEADY_SAMPLE_GAP.0);

/// The smallest step between samples that counts as a jump. A cooler's cycle is only 1 or 2 °C.
const MIN_JUMP_HUNDREDTHS: i32 = 400;
/// A sensor is jumping if most of the steps between so many samples are jumps that turn back.
const JUMP_WINDOW_SAMPLES: usize = 24;
/// A sensor counts as jumping for this many samples more, so that a count of jumps which hovers at
/// the limit gives one alert and not many.
const JUMP_HYSTERESIS_SAMPLES: usize = 11;
/// Only samples this close to the newest are checked for jumps. The swing between day and night
/// changes direction just four times in this period.
pub const JUMP_LOOKBACK: Seconds = Seconds::hours(48);
/// The most samples that [`is_jumping`] looks at.
pub const MAX_JUMP_CHECK_SAMPLES: usize = JUMP_WINDOW_SAMPLES + JUMP_HYSTERESIS_SAMPLES;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SensorSymptom {
    Stuck(Temperature),
    Jumping,
}

/// The samples at the end of a series that all have one value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct SteadyRun {
    pub value: Temperature,
    pub first_at: Timestamp,
    pub last_at: Timestamp,
}

impl SteadyRun {
    /// `samples` are oldest first.
    pub fn at_end_of(samples: &[Sample]) -> Option<Self> {
        let is_steady = |a: &Sample, b: &Sample| {
            a.temperature == b.temperature && b.at - a.at <= MAX_STEADY_SAMPLE_GAP
        };
        let run = samples.chunk_by(is_steady).next_back()?;
        let last = run.last()?;
        Some(Self { value: last.temperature, first_at: run.first()?.at, last_at: last.at })
    }

    /// Joins this run to one that was found earlier in the same series, if the two overlap.
    pub fn joined_to(self, earlier: Self) -> Option<Self> {
        let first_at = earlier.first_at.min(self.first_at);
        (earlier.value == self.value && earlier.last_at >= self.first_at)
            .then_some(Self { first_at, ..self })
    }

    pub fn is_stuck(self) -> bool {
        self.last_at - self.first_at >= STUCK_AFTER
    }
}

/// Whether `samples`, oldest first, go back and forth as those of two thermometers under one name do.
pub fn is_jumping(samples: &[Sample]) -> bool {
    let Some(newest) = samples.last() else { return false };
    let recent = &samples[samples.partition_point(|it| newest.at - it.at > JUMP_LOOKBACK)..];
    let ends = recent.len().saturating_sub(JUMP_HYSTERESIS_SAMPLES)..=recent.len();
    let mut windows = ends.map(|end| &recent[end.saturating_sub(JUMP_WINDOW_SAMPLES)..end]);
    windows.any(|window| alternating_jumps(window) >= JUMP_WINDOW_SAMPLES / 2)
}

/// Jumps in one direction count once, since a room that warms fast makes several.
fn alternating_jumps(samples: &[Sample]) -> usize {
    let value = |sample: &Sample| i32::from(sample.temperature.hundredths());
    let steps = samples.windows(2).map(|pair| value(&pair[1]) - value(&pair[0]));
    let jumps = steps.filter(|step| step.abs() >= MIN_JUMP_HUNDREDTHS);
    let mut directions: Vec<_> = jumps.map(i32::signum).collect();
    directions.dedup();
    directions.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `count` samples, so many minutes apart.
    fn series(count: i64, minutes: i64, celsius: impl Fn(i64) -> f64) -> Vec<Sample> {
        let sample = |index| Sample {
            at: Timestamp::MIN + Seconds::minutes(index * minutes),
            temperature: Temperature::from_celsius(celsius(index)).unwrap(),
        };
        (0..count).map(sample).collect()
    }

    #[test]
    fn a_sensor_is_stuck_after_28_days_of_exactly_one_value() {
        let is_stuck = |samples: Vec<_>| SteadyRun::at_end_of(&samples).unwrap().is_stuck();
        assert!(is_stuck(series(28 * 24 + 1, 60, |_| 13.0)));
        assert!(!is_stuck(series(28 * 24, 60, |_| 13.0)));
        assert!(!is_stuck(series(40 * 24, 60, |hour| if hour == 500 { 13.01 } else { 13.0 })));
        assert!(!is_stuck(series(2, 30 * 24 * 60, |_| 13.0)));
    }

    #[test]
    fn a_run_continues_only_one_that_it_overlaps() {
        let steady = series(100, 60, |_| 13.0);
        let run = |samples: &[Sample]| SteadyRun::at_end_of(samples).unwrap();
        assert_eq!(run(&steady[50..]).joined_to(run(&steady[..51])), Some(run(&steady)));
        assert_eq!(run(&steady[50..]).joined_to(run(&steady[..50])), None);
        assert_eq!(run(&steady[50..]).joined_to(run(&series(60, 60, |_| 14.0))), None);
    }

    #[test]
    fn two_thermometers_under_one_name_are_jumping_even_at_different_rates() {
        for (period, count) in [(2, 13), (2, 100), (3, 100), (4, 100), (4, 101), (4, 102), (4, 103)]
        {
            let samples = series(count, 5, |index| if index % period == 0 { 17.0 } else { 13.0 });
            assert!(is_jumping(&samples), "every {period} of {count}");
        }
    }

    #[test]
    fn a_cooler_a_door_and_the_days_swing_are_not_jumping() {
        let cooler = series(100, 10, |index| 12.0 + (index % 2) as f64 * 3.9);
        let door = series(100, 10, |index| if index % 6 == 0 { 20.0 } else { 13.0 });
        let day_and_night = series(100, 12 * 60, |index| 10.0 + (index % 2) as f64 * 12.0);
        let attic = series(100, 120, |index| 10.0 + 5.0 * (index % 12 - 6).abs() as f64);
        for samples in [cooler, door, day_and_night, attic, Vec::new()] {
            assert!(!is_jumping(&samples), "{:?}", &samples[..3]);
        }
    }

    #[test]
    fn a_sensor_stops_jumping_after_24_calm_samples() {
        let celsius = |index| if index < 50 && index % 2 == 1 { 20.0 } else { 13.0 };
        assert!(is_jumping(&series(50 + 23, 5, celsius)));
        assert!(!is_jumping(&series(50 + 24, 5, celsius)));
    }
}
