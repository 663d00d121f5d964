//! A sensor, with the voids and offsets by which staff have corrected it.

use serde::Serialize;

use super::Policy;
use crate::domain::units::{
    CorrectionId, Period, Sample, Seconds, SensorId, Temperature, Timestamp,
};

#[derive(Debug, Clone, PartialEq)]
pub struct CorrectedSensor {
    pub id: SensorId,
    pub name: String,
    /// The stored series that hold its samples. Overlapping exports of one logger are stored
    /// separately.
    pub series: Vec<SensorId>,
    /// Whether the sensor goes on recording while none of our readers is near.
    pub is_logger: bool,
    /// The sensor's own `max_interval`, if it reports only when the temperature changes.
    pub max_interval: Option<Seconds>,
    pub voids: Vec<Void>,
    /// Newest first.
    pub offsets: Vec<Offset>,
    /// When the sensor was retired, and the last sample of each of its files. No sample holds past
    /// one of these moments.
    pub stops: Vec<Timestamp>,
}

/// A time in which staff have declared a sensor faulty.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Void {
    pub id: CorrectionId,
    pub period: Period,
    /// Whether the void was made with no end, which takes the sensor out of use from the void's
    /// start.
    pub retires: bool,
}

/// A calibration: `add` is added to every sample in `period`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
pub struct Offset {
    pub id: CorrectionId,
    pub period: Period,
    pub add: Temperature,
}

impl CorrectedSensor {
    pub fn new(id: SensorId, name: String) -> Self {
        Self {
            id,
            name,
            series: vec![id],
            is_logger: false,
            max_interval: None,
            voids: Vec::new(),
            offsets: Vec::new(),
            stops: Vec::new(),
        }
    }

    /// The longest wait between the sensor's samples that counts as watched. Its own setting can
    /// only lengthen the policy's, and never beyond `max_gap`.
    pub fn max_interval(&self, policy: &Policy) -> Seconds {
        let own = self.max_interval.unwrap_or_default().min(policy.max_gap.seconds());
        own.max(policy.max_interval.seconds())
    }

    pub(super) fn void_at(&self, at: Timestamp) -> Option<&Void> {
        self.voids.iter().find(|void| void.period.contains(at))
    }

    pub(super) fn offset_at(&self, at: Timestamp) -> Option<&Offset> {
        self.offsets.iter().find(|offset| offset.period.contains(at))
    }

    pub(super) fn calibrate(&self, Sample { at, temperature }: Sample) -> Sample {
        let add = self.offset_at(at).map_or(0, |offset| offset.add.hundredths());
        let hundredths = temperature.hundredths().saturating_add(add);
        Sample { at, temperature: Temperature::from_hundredths(hundredths) }
    }

    /// Until when a sample taken `at` may have held: until the `next` sample or one of `stops`, and
    /// for at most [`Policy::max_hold`].
    pub(super) fn held_until(
        &self,
        at: Timestamp,
        next: Option<Timestamp>,
        policy: &Policy,
    ) -> Timestamp {
        let stops = self.stops.iter().copied().filter(|stop| *stop >= at);
        stops.chain(next).fold(at + policy.max_hold(), Timestamp::min)
    }
}
