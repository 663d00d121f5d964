//! Works out whether a logger's file is in Celsius or Fahrenheit.

use std::fmt;

use serde::Deserialize;

use super::RawReading;
use super::columns::common_value;
use super::layout::TableLayout;
use super::vocabulary::{bare_unit, units};
use crate::domain::units::Temperature;
use crate::formats::cell_text::{fold_text, pattern};
use crate::formats::{Notes, Refusal};

/// The unit of a file's temperatures: `c` for Celsius or `f` for Fahrenheit.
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
pub(super) fn detect(
    readings: &[RawReading],
    layout: &TableLayout<'_>,
    given: Option<Unit>,
    notes: &mut Notes,
) -> Result<Unit, Refusal> {
    if let Some(given) = given {
        return match readings.iter().find_map(|e| Some((e.line, e.unit.filter(|u| *u != given)?))) {
            Some((line, stated)) => Err(Refusal::Line {
                line,
                cause: format!("the file says {stated}, but `unit` says {given}; leave `unit` out"),
            }),
            None => Ok(given),
        };
    }
    let bare =
        || readings.iter().filter(|reading| reading.unit.is_none()).map(|reading| reading.degrees);
    let Some(highest) = bare().reduce(f64::max) else { return Ok(Unit::Celsius) };
    let in_preamble = layout.preamble().flat_map(|row| {
        let line = row.cells().collect::<Vec<_>>().join(" ");
        let setting =
            UNIT_SETTING.captures(&fold_text(&line)).and_then(|found| bare_unit(&found[1]));
        units(&line).chain(setting)
    });
    if let Some(unit) =
        common_value(in_preamble.chain(readings.iter().filter_map(|reading| reading.unit)))
    {
        notes.assume(format!("Temperatures are in {unit}, the only unit that the file mentions."));
        return Ok(unit);
    }
    // Loggers are started and read out indoors, so even a frozen shipment has some readings above
    // 32 °F. A file with none is in Celsius.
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
