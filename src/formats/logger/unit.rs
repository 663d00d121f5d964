//! Settles whether a file is in Celsius or Fahrenheit.

use std::fmt;

use serde::Deserialize;

use super::Entry;
use super::columns::sole;
use super::layout::Layout;
use super::vocabulary::{bare_unit, units};
use crate::domain::units::Temperature;
use crate::formats::words::{fold, pattern};
use crate::formats::{Notes, Refusal};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, utoipa::ToSchema, clap::ValueEnum)]
pub enum Unit {
    #[serde(rename = "c", alias = "C")]
    #[value(name = "c")]
    Celsius,
    #[serde(rename = "f", alias = "F")]
    #[value(name = "f")]
    Fahrenheit,
}

impl Unit {
    pub(super) fn temperature(self, degrees: f64) -> Option<Temperature> {
        match self {
            Self::Celsius => Temperature::from_celsius(degrees),
            Self::Fahrenheit => Temperature::from_fahrenheit(degrees),
        }
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Celsius { "Celsius" } else { "Fahrenheit" })
    }
}

pattern!(UNIT_SETTING = r"(?:units?|scale|einheit|unite)\W+(\w+)$");

/// The unit of the readings that have none in their row or heading.
pub(super) fn settle(
    entries: &[Entry],
    layout: &Layout<'_>,
    given: Option<Unit>,
    notes: &mut Notes,
) -> Result<Unit, Refusal> {
    if let Some(given) = given {
        return match entries.iter().find_map(|e| Some((e.line, e.unit.filter(|u| *u != given)?))) {
            Some((line, stated)) => Err(Refusal::Line {
                line,
                cause: format!("the file says {stated}, but `unit` says {given}; leave `unit` out"),
            }),
            None => Ok(given),
        };
    }
    let bare = || entries.iter().filter(|entry| entry.unit.is_none()).map(|entry| entry.degrees);
    let Some(highest) = bare().reduce(f64::max) else { return Ok(Unit::Celsius) };
    let in_preamble = layout.preamble().flat_map(|row| {
        let line = row.cells().collect::<Vec<_>>().join(" ");
        let setting = UNIT_SETTING.captures(&fold(&line)).and_then(|found| bare_unit(&found[1]));
        units(&line).chain(setting)
    });
    if let Some(unit) = sole(in_preamble.chain(entries.iter().filter_map(|entry| entry.unit))) {
        notes.assume(format!("Temperatures are in {unit}, the only unit that the file mentions."));
        return Ok(unit);
    }
    // Loggers are started and read out indoors, so even a frozen shipment has some warm readings.
    if highest < 32.0 {
        notes.assume(
            "The file names no unit. It was read as Celsius, because in Fahrenheit every reading \
             would be below freezing; give `unit` if that is so.",
        );
        return Ok(Unit::Celsius);
    }
    let choices = [("c", Unit::Celsius), ("f", Unit::Fahrenheit)]
        .map(|(value, unit)| (value.into(), unit.to_string()));
    Err(Refusal::ask("unit", format!("the file names no unit, and reaches {highest}"), choices))
}
