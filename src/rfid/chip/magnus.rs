//! Axzon Magnus-S3: a sensor with no battery, which measures when it gets a certain Select.
//!
//! Addresses, formula and limits are those of Axzon's Magnus-Studio.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{
    BuiltInChip, ChipRole, InvalidMeasurement, Measurement, Sensor, TidFormat,
    plausible_temperature,
};
use crate::domain::units::Temperature;
use crate::rfid::gen2::{self, Bank, Operation, Script, Select};

pub const CHIP: BuiltInChip = BuiltInChip {
    name: "magnus_s3",
    tid: Some(TidFormat { designer: 0x024, models: 0x030..=0x03F, words: 6 }),
    role: |_| ChipRole::Sensor(Arc::new(Magnus)),
};

/// The on-chip RSSI at which a measurement is usable. With less power the measurement is noise, and
/// with more the chip warms itself.
const USABLE_ON_CHIP_RSSI: RangeInclusive<u16> = 5..=18;
const TEMPERATURE_CODES: RangeInclusive<u16> = 1000..=3500;

pub struct Magnus;

impl Sensor for Magnus {
    /// The chip needs 3 ms after the temperature Select, and no reader's standard commands can ask
    /// for a pause. Sending the RSSI Select second fills some of that time. The RSSI Select's mask
    /// matches any power level.
    fn script(&self) -> Script {
        let temperature = Select::bytes(Bank::User, 0xE0, &[]);
        let on_chip_rssi = Select::bytes(Bank::User, 0xD0, &[0x1F]);
        let codes = Operation::read(Bank::Reserved, 0xC, 3);
        Script { selects: vec![temperature, on_chip_rssi], operations: vec![codes] }
    }

    fn calibration(&self) -> Option<Operation> {
        Some(Operation::read(Bank::User, 0x8, 4))
    }

    fn decode(&self, words: &[u16], calibration: &[u16]) -> Measurement {
        temperature(words, calibration).into()
    }
}

fn temperature(words: &[u16], calibration: &[u16]) -> Result<Temperature, InvalidMeasurement> {
    let calibration = Calibration::decode(calibration).ok_or(InvalidMeasurement::BadCalibration)?;
    match *words {
        // Both codes are 0, so the Selects had no effect. More power would not help.
        [_, 0, 0] => Err(InvalidMeasurement::NotMeasured),
        [_, rssi, _] if rssi < *USABLE_ON_CHIP_RSSI.start() => Err(InvalidMeasurement::PowerTooLow),
        [_, rssi, _] if rssi > *USABLE_ON_CHIP_RSSI.end() => Err(InvalidMeasurement::PowerTooHigh),
        [_, _, code] if TEMPERATURE_CODES.contains(&code) => {
            plausible_temperature(calibration.celsius(code))
        }
        _ => Err(InvalidMeasurement::NotMeasured),
    }
}

/// Two points measured at the factory. Each is a temperature code, and its temperature in tenths of
/// a degree above -80 °C.
#[derive(Debug, PartialEq)]
pub struct Calibration(pub [(f64, f64); 2]);

impl Calibration {
    pub fn decode(words: &[u16]) -> Option<Self> {
        let [crc, packed @ ..] = <[u16; 4]>::try_from(words).ok()?;
        let number = packed.iter().fold(0, |number, word| number << 16 | u64::from(*word));
        let point = |shift: u32| {
            ((number >> (shift + 11) & 0xFFF) as f64, (number >> shift & 0x7FF) as f64)
        };
        let first = point(25);
        let second = point(2);
        let version = number & 3;
        let intact = crc == gen2::CRC.checksum(&gen2::to_bytes(&packed));
        let points_differ = first.0 != second.0 && first.1 != second.1;
        (intact && version == 0 && points_differ).then_some(Self([first, second]))
    }

    pub fn celsius(&self, code: u16) -> f64 {
        let [(code1, tenths1), (code2, tenths2)] = self.0;
        (tenths1 + (tenths2 - tenths1) * (f64::from(code) - code1) / (code2 - code1) - 800.0) / 10.0
    }
}
