//! A sensor described in the configuration, for people who build their own stoppers.

use serde::Deserialize;

use super::{InvalidMeasurement, Measurement, Sensor, plausible_temperature, signed};
use crate::domain::tag::Tid;
use crate::rfid::HexPrefix;
use crate::rfid::gen2::{Bank, Operation, Script};

/// One `[[tags.layouts]]` table: `celsius = field * scale + offset`.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Fields")]
pub struct Layout(Fields);

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    name: String,
    tid_prefix: HexPrefix,
    bank: Bank,
    word: u16,
    /// The field's width. If it reaches past bit 15, two words are read, high word first.
    bits: u32,
    /// How many bits lie below the field.
    #[serde(default)]
    shift: u32,
    /// Whether the field is two's complement.
    #[serde(default)]
    signed: bool,
    scale: f64,
    #[serde(default)]
    offset: f64,
    /// The field's value when the sensor has no measurement.
    no_value: Option<u32>,
}

impl TryFrom<Fields> for Layout {
    type Error = &'static str;

    fn try_from(fields: Fields) -> Result<Self, Self::Error> {
        if fields.name.trim().is_empty() || fields.name.contains(char::is_control) {
            Err("a layout needs a name of one line")
        } else if fields.bits == 0 || fields.bits.saturating_add(fields.shift) > 32 {
            Err("bits must be at least 1, and with shift at most 32")
        } else if !fields.scale.is_normal() || !fields.offset.is_finite() {
            Err("scale and offset must be numbers, and scale not 0")
        } else if fields.no_value.is_some_and(|marker| u64::from(marker) >> fields.bits != 0) {
            Err("no_value must fit in the field: give it after the shift, and without a sign")
        } else {
            Ok(Self(fields))
        }
    }
}

impl Layout {
    pub(super) fn name(&self) -> &str {
        &self.0.name
    }

    pub(super) fn covers(&self, tid: &Tid) -> bool {
        self.0.tid_prefix.matches(tid.bytes())
    }

    fn words(&self) -> u16 {
        (self.0.bits + self.0.shift).div_ceil(16) as u16
    }
}

impl Sensor for Layout {
    fn script(&self) -> Script {
        [Operation::read(self.0.bank, self.0.word, self.words())].into()
    }

    fn decode(&self, words: &[u16], _: &[u16]) -> Measurement {
        let Fields { bits, shift, scale, offset, no_value, .. } = self.0;
        let number = words.iter().fold(0, |number, word| number << 16 | u32::from(*word));
        let field = number >> shift & u32::MAX >> (32 - bits);
        if words.len() != usize::from(self.words()) || Some(field) == no_value {
            return Err(InvalidMeasurement::NotMeasured).into();
        }
        let value = if self.0.signed { signed(field, bits) } else { f64::from(field) };
        plausible_temperature(value * scale + offset).into()
    }
}
