//! The ways in which staff can correct what a sensor said, or failed to say.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::units::{BottleId, Period, Sample, SensorId, Temperature, ZoneId};

/// A sensor that is further out than this is faulty, not miscalibrated.
pub const MAX_OFFSET: Temperature = Temperature::degrees(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum CorrectionKind {
    /// A faulty sensor's samples do not count.
    Void,
    /// A sensor's samples are raised or lowered. Where two overlap, the newer applies.
    Offset,
    /// A gap does not count toward `unknown`.
    Vouch,
    /// A sensor is out of use from now. Its last sample stops counting, and its voids and offsets
    /// that had no end stop too, so that a successor can take its name.
    Retire,
}

/// A correction that is about to be made.
#[derive(Debug, Clone, Copy)]
pub enum NewCorrection {
    Void(SensorId),
    Offset(SensorId, Temperature),
    Retire(SensorId),
    VouchForBottle(BottleId),
    VouchForZone(ZoneId),
}

/// A void or an offset of one sensor.
#[derive(Debug, Clone, Copy)]
pub struct SampleCorrection {
    pub period: Period,
    /// `None` for a void.
    pub add: Option<Temperature>,
}

/// The sample with its offset added, or `None` if it is void. `corrections` are newest first, since
/// the newest offset is the one that applies.
pub fn correct(sample: Sample, corrections: &[SampleCorrection]) -> Option<Sample> {
    let mut offset = None;
    for correction in corrections.iter().filter(|it| it.period.contains(sample.at)) {
        offset = offset.or(Some(correction.add?.hundredths()));
    }
    let hundredths = sample.temperature.hundredths().saturating_add(offset.unwrap_or(0));
    Some(Sample { temperature: Temperature::from_hundredths(hundredths), ..sample })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::Timestamp;

    #[test]
    fn the_newest_offset_applies_and_any_void_hides_a_sample() {
        let correction = |from, to, add: Option<i8>| SampleCorrection {
            period: Period { from: Timestamp::from_unix(from), to: Timestamp::from_unix(to) },
            add: add.map(Temperature::degrees),
        };
        let all = [correction(2, 4, Some(2)), correction(1, 5, Some(-1)), correction(3, 4, None)];
        let corrected = [0, 1, 2, 3, 4].map(|at| {
            let sample = Sample { at: Timestamp::from_unix(at), temperature: Temperature::CELLAR };
            correct(sample, &all).map(|sample| sample.temperature.celsius())
        });
        assert_eq!(corrected, [Some(13.0), Some(12.0), Some(15.0), None, Some(12.0)]);
    }
}
