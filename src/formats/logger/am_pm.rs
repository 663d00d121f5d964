//! Detects a file whose times are on a 12-hour clock with no AM or PM, which we would misread.

use super::RawReading;
use super::date_time::SECONDS_PER_DAY;
use crate::formats::Refusal;

/// Refuses the readings if their hours run from 1 to 12, and wrap round within one day.
pub fn check(readings: &[RawReading]) -> Result<(), Refusal> {
    let hour = |reading: &RawReading| reading.second / 3600;
    if !readings.iter().all(|reading| (1..=12).contains(&hour(reading))) {
        return Ok(());
    }
    let steps = || {
        let same_day =
            |pair: &&[RawReading]| pair[0].day == pair[1].day && pair[0].sensor == pair[1].sensor;
        readings
            .windows(2)
            .filter(same_day)
            .map(|pair| (pair[1].line, pair[1].second - pair[0].second))
    };
    // Going from 12 to 1 o'clock shows as a large step against the direction of the other steps.
    let direction: i64 = steps()
        .filter(|(_, step)| step.abs() <= SECONDS_PER_DAY / 4)
        .map(|(_, s)| s.signum())
        .sum();
    match steps()
        .find(|(_, step)| step.abs() > SECONDS_PER_DAY / 4 && step.signum() == -direction.signum())
    {
        Some((line, _)) => Err(Refusal::Line {
            line,
            cause: "the clock has 12 hours but no AM or PM; export it with 24 hours".into(),
        }),
        None => Ok(()),
    }
}
