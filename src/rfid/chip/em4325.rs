//! EM Microelectronic EM4325: a sensor with steps of 0.25 °C and an optional battery.
//!
//! The layout is that of Nordic ID's and CSL's sample programs.

use std::sync::Arc;

use super::{
    BuiltInChip, ChipRole, InvalidMeasurement, Measurement, Sensor, TidFormat,
    plausible_temperature, signed,
};
use crate::rfid::gen2::{Bank, Operation, Script};

pub const CHIP: BuiltInChip = BuiltInChip {
    name: "em4325",
    tid: Some(TidFormat { designer: 0x00B, models: 0x040..=0x04F, words: 6 }),
    role: |settings| {
        ChipRole::Sensor(Arc::new(Em4325 { plain_reads: settings.em4325_plain_reads }))
    },
};

const SENSOR_WORD: u16 = 0x100;
const LOW_BATTERY: u16 = 1 << 15;
const TEMPERATURE: u16 = 0x01FF;
const NO_MEASUREMENT: u16 = 0x0100;

pub struct Em4325 {
    pub plain_reads: bool,
}

impl Sensor for Em4325 {
    /// A read returns the last measurement, however old, and writing any value starts a new one. We
    /// write the no-measurement marker, so that a chip which stores the write without measuring
    /// gives no temperature.
    fn script(&self) -> Script {
        let measure = Operation::write(Bank::User, SENSOR_WORD, &[NO_MEASUREMENT]);
        let read = Operation::read(Bank::User, SENSOR_WORD, 1);
        (!self.plain_reads).then_some(measure).into_iter().chain([read]).into()
    }

    fn decode(&self, words: &[u16], _: &[u16]) -> Measurement {
        let word = words.first().copied().unwrap_or(NO_MEASUREMENT);
        let temperature = match word & TEMPERATURE {
            NO_MEASUREMENT => Err(InvalidMeasurement::NotMeasured),
            quarters => plausible_temperature(signed(quarters.into(), 9) / 4.0),
        };
        Measurement { temperature, low_battery: word & LOW_BATTERY != 0 }
    }
}
