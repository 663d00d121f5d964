//! The tag chips that we support, one in each file: which words to read, and what they mean.
//!
//! To add one, implement [`Sensor`] or [`Logger`] and list it in [`BUILT_IN`].

mod em4325;
mod g2xm;
mod layout;
mod logger;
mod magnus;
mod opus;
mod rt0005;

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, de};

pub use layout::Layout;
pub use logger::{ArmingStep, CannotArm, LogState, LogStatus, Logger, RecordLayout};

use super::TagSettings;
use super::gen2::{Operation, Script};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::Temperature;

const BUILT_IN: [&BuiltInChip; 5] =
    [&g2xm::CHIP, &em4325::CHIP, &magnus::CHIP, &opus::CHIP, &rt0005::CHIP];

/// A chip that needs no layout in the configuration.
pub struct BuiltInChip {
    name: &'static str,
    /// `None` if the chip's TID is not known, in which case the configuration must name the chip.
    tid: Option<TidFormat>,
    role: fn(&TagSettings) -> ChipRole,
}

/// The TIDs that a chip's models have, and how many words long they are.
struct TidFormat {
    designer: u16,
    models: RangeInclusive<u16>,
    words: u16,
}

/// A kind of chip, set up as the configuration asks.
#[derive(Clone)]
pub struct Chip {
    pub name: String,
    pub role: ChipRole,
}

/// What a chip offers: only an identity, a measurement on request, or a log.
#[derive(Clone)]
pub enum ChipRole {
    Identity,
    Sensor(Arc<dyn Sensor>),
    Logger(&'static dyn Logger),
}

/// A chip that measures when asked.
pub trait Sensor: Send + Sync {
    /// The script that makes the chip measure and reads the result.
    fn script(&self) -> Script;

    /// The read that fetches the chip's factory calibration, which never changes.
    fn calibration(&self) -> Option<Operation> {
        None
    }

    /// Decodes the words that [`script`](Self::script) and [`calibration`](Self::calibration) read.
    fn decode(&self, words: &[u16], calibration: &[u16]) -> Measurement;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Measurement {
    pub temperature: Result<Temperature, InvalidMeasurement>,
    pub low_battery: bool,
}

/// Why a read that succeeded gives no temperature.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InvalidMeasurement {
    NotMeasured,
    BadCalibration,
    PowerTooLow,
    PowerTooHigh,
}

impl From<Result<Temperature, InvalidMeasurement>> for Measurement {
    fn from(temperature: Result<Temperature, InvalidMeasurement>) -> Self {
        Self { temperature, low_battery: false }
    }
}

impl Chip {
    /// Works out which chip a tag has.
    ///
    /// Configured layouts are tried first, since a home-made stopper may be built around a chip
    /// that we know. `[[tags.chips]]` entries are tried last, so that an EPC prefix cannot mislabel
    /// other chips that are used for the same wine.
    pub fn recognise(epc: &Epc, tid: &Tid, settings: &TagSettings) -> Option<Self> {
        if let Some(layout) = settings.layouts.iter().find(|layout| layout.covers(tid)) {
            let role = ChipRole::Sensor(Arc::new(layout.clone()));
            return Some(Self { name: layout.name().to_owned(), role });
        }
        let named = || settings.chips.iter().find_map(|named| named.chip_of(epc, tid));
        let chip = by_tid(tid).map(|(chip, _)| chip).or_else(named)?;
        Some(Self { name: chip.name.to_owned(), role: (chip.role)(settings) })
    }

    /// How many words the whole TID has, given its start, if we know the model.
    pub fn tid_words(start: &Tid) -> Option<u16> {
        by_tid(start).map(|(_, format)| format.words)
    }
}

fn by_tid(tid: &Tid) -> Option<(&'static BuiltInChip, &'static TidFormat)> {
    let model = tid.model()?;
    let mut formats = BUILT_IN.into_iter().filter_map(|chip| Some((chip, chip.tid.as_ref()?)));
    formats.find(|(_, format)| {
        format.designer == model.designer && format.models.contains(&model.number)
    })
}

/// Converts `celsius`, unless no working sensor could have measured it.
fn plausible_temperature(celsius: f64) -> Result<Temperature, InvalidMeasurement> {
    Temperature::from_celsius(celsius)
        .filter(|temperature| Temperature::PLAUSIBLE.contains(temperature))
        .ok_or(InvalidMeasurement::NotMeasured)
}

/// The low `bits` bits as two's complement.
fn signed(value: u32, bits: u32) -> f64 {
    f64::from((value << (32 - bits)).cast_signed() >> (32 - bits))
}

impl<'de> Deserialize<'de> for &'static BuiltInChip {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        BUILT_IN.into_iter().find(|chip| chip.name.eq_ignore_ascii_case(&name)).ok_or_else(|| {
            let names = BUILT_IN.map(|chip| chip.name).join(", ");
            de::Error::custom(format!("{name:?} is not one of the chips {names}"))
        })
    }
}

impl PartialEq for BuiltInChip {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for BuiltInChip {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

#[cfg(test)]
mod tests;
#[cfg(test)]
mod vectors;
