//! Asking sensors for their temperature now.

use std::sync::Arc;

use super::Poller;
use super::roster::Work;
use super::schedule::Cycle;
use crate::rfid::chip::{Invalid, Measurement, Sensor};
use crate::rfid::gen2::{Failure, Outcome, Script};
use crate::rfid::reader::link::Link;
use crate::rfid::reader::sink::{Condition, Sink};
use crate::rfid::reader::{Driver, DriverError};

/// One sensor chip.
pub struct Gauge {
    sensor: Arc<dyn Sensor>,
    /// Read along with the first measurement, and kept unless it proves bad.
    calibration: Option<Vec<u16>>,
    /// What was wrong with its last measurement.
    pub invalid: Option<Invalid>,
}

impl Gauge {
    pub fn new(sensor: Arc<dyn Sensor>) -> Self {
        Self { sensor, calibration: None, invalid: None }
    }

    fn script(&self) -> Script {
        let mut script = self.sensor.script();
        script.operations.extend(self.sensor.calibration().filter(|_| self.calibration.is_none()));
        script
    }

    fn decode(&mut self, mut outcome: Outcome) -> Result<Measurement, Failure> {
        let measurement = match outcome.failure {
            // Writing takes more power than reading, and has the same remedy as a weak Magnus.
            Some(Failure::LowPower) => Err(Invalid::PowerTooLow).into(),
            Some(failure) => return Err(failure),
            None => {
                if self.calibration.is_none() && self.sensor.calibration().is_some() {
                    self.calibration = outcome.done.pop();
                }
                let calibration = self.calibration.as_deref().unwrap_or_default();
                self.sensor.decode(&outcome.done.concat(), calibration)
            }
        };
        self.invalid = measurement.temperature.err();
        self.calibration.take_if(|_| self.invalid == Some(Invalid::BadCalibration));
        Ok(measurement)
    }
}

impl<S: Sink> Poller<S> {
    pub(super) async fn measure(
        &mut self,
        link: &mut Link<impl Driver>,
        cycle: Cycle,
    ) -> Result<usize, DriverError> {
        let mut turns = self.roster.turns(cycle, |work| match work {
            Work::Measure(gauge) => Some(gauge),
            Work::Download(_) => None,
        });
        turns.truncate(link.batch());
        let accesses = turns.iter().map(|turn| turn.access(turn.work.script())).collect();
        for (turn, outcome) in turns.iter_mut().zip(link.run(accesses).await?) {
            let Measurement { temperature, low_battery } = match turn.work.decode(outcome) {
                Ok(measurement) => measurement,
                Err(failure) => {
                    turn.schedule.failed(cycle, failure);
                    continue;
                }
            };
            turn.schedule.succeeded(cycle, cycle.interval);
            let out_of_window =
                matches!(temperature, Err(Invalid::PowerTooLow | Invalid::PowerTooHigh));
            self.counts.out_of_window_reads += u64::from(out_of_window);
            let battery = low_battery.then_some(Condition::LowBattery);
            let conditions = battery.into_iter().chain(temperature.err().and_then(condition));
            self.readings.report(turn.identity, temperature.ok(), conditions.collect());
        }
        Ok(turns.len())
    }
}

fn condition(invalid: Invalid) -> Option<Condition> {
    match invalid {
        Invalid::NotMeasured => None,
        Invalid::BadCalibration => Some(Condition::BadCalibration),
        Invalid::PowerTooLow => Some(Condition::PowerTooLow),
        Invalid::PowerTooHigh => Some(Condition::PowerTooHigh),
    }
}
