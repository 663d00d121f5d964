//! Asks sensor chips for their present temperature.

use std::sync::Arc;

use super::Poller;
use super::schedule::PollTiming;
use super::tag_cache::ChipState;
use crate::rfid::chip::{InvalidMeasurement, Measurement, Sensor};
use crate::rfid::gen2::{AccessFailure, AccessOutcome, Script};
use crate::rfid::reader::connected_reader::ConnectedReader;
use crate::rfid::reader::output::{Condition, ReaderOutput};
use crate::rfid::reader::{Driver, DriverError};

/// What is remembered about one sensor chip between measurements.
pub struct SensorState {
    sensor: Arc<dyn Sensor>,
    /// Read along with the first measurement, and kept unless it proves bad.
    calibration: Option<Vec<u16>>,
    /// What was wrong with its last measurement.
    pub invalid: Option<InvalidMeasurement>,
}

impl SensorState {
    pub fn new(sensor: Arc<dyn Sensor>) -> Self {
        Self { sensor, calibration: None, invalid: None }
    }

    fn script(&self) -> Script {
        let mut script = self.sensor.script();
        script.operations.extend(self.sensor.calibration().filter(|_| self.calibration.is_none()));
        script
    }

    fn decode(&mut self, mut outcome: AccessOutcome) -> Result<Measurement, AccessFailure> {
        let measurement = match outcome.failure {
            // Writing takes more power than reading. The remedy is the same as for a Magnus-S3 with
            // too little power, so report it in the same way.
            Some(AccessFailure::LowPower) => Err(InvalidMeasurement::PowerTooLow).into(),
            Some(failure) => return Err(failure),
            None => {
                if self.calibration.is_none() && self.sensor.calibration().is_some() {
                    self.calibration = outcome.completed.pop();
                }
                let calibration = self.calibration.as_deref().unwrap_or_default();
                self.sensor.decode(&outcome.completed.concat(), calibration)
            }
        };
        self.invalid = measurement.temperature.err();
        self.calibration.take_if(|_| self.invalid == Some(InvalidMeasurement::BadCalibration));
        Ok(measurement)
    }
}

impl<O: ReaderOutput> Poller<O> {
    pub(super) async fn measure(
        &mut self,
        reader: &mut ConnectedReader<impl Driver>,
        poll: PollTiming,
    ) -> Result<usize, DriverError> {
        let mut due_chips = self.tag_cache.due_chips(poll, |state| match state {
            ChipState::Sensor(sensor) => Some(sensor),
            ChipState::Logger(_) => None,
        });
        due_chips.truncate(reader.batch_size());
        let accesses = due_chips.iter().map(|chip| chip.access(chip.state.script())).collect();
        for (chip, outcome) in due_chips.iter_mut().zip(reader.run(accesses).await?) {
            let Measurement { temperature, low_battery } = match chip.state.decode(outcome) {
                Ok(measurement) => measurement,
                Err(failure) => {
                    chip.schedule.failed(poll, failure);
                    continue;
                }
            };
            chip.schedule.succeeded(poll, poll.interval);
            let out_of_window = matches!(
                temperature,
                Err(InvalidMeasurement::PowerTooLow | InvalidMeasurement::PowerTooHigh)
            );
            self.counts.out_of_window_reads += u64::from(out_of_window);
            let battery = low_battery.then_some(Condition::LowBattery);
            let conditions = battery.into_iter().chain(temperature.err().and_then(condition));
            self.readings.report(chip.identity, temperature.ok(), conditions.collect());
        }
        Ok(due_chips.len())
    }
}

fn condition(invalid: InvalidMeasurement) -> Option<Condition> {
    match invalid {
        InvalidMeasurement::NotMeasured => None,
        InvalidMeasurement::BadCalibration => Some(Condition::BadCalibration),
        InvalidMeasurement::PowerTooLow => Some(Condition::PowerTooLow),
        InvalidMeasurement::PowerTooHigh => Some(Condition::PowerTooHigh),
    }
}
