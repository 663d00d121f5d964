//! Reads the export of any temperature logger. Nothing here knows a brand: the table, its columns,
//! the order of its dates, its unit and its time zone are all found from the content.

mod am_pm;
mod collector;
mod columns;
mod date_order;
mod date_time;
mod layout;
mod rows;
#[cfg(test)]
mod tests;
mod time_columns;
mod time_zone;
mod unit;
mod vocabulary;

pub use date_time::DateOrder;
use jiff::tz::TimeZone;
pub use time_zone::parse_time_zone;
pub use unit::Unit;

use self::collector::SeriesCollector;
use self::columns::Columns;
use self::layout::TableLayout;
use self::rows::RawReading;
use super::table::{self, Table};
use super::{Notes, Refusal};
use crate::domain::units::{Period, Sample, Timestamp};

/// What the user says about a file.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    pub timezone: Option<TimeZone>,
    pub date_order: Option<DateOrder>,
    pub unit: Option<Unit>,
    pub column: Option<String>,
    pub sheet: Option<String>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct LoggerFile {
    /// One for each sensor, and never empty. Sensors are kept apart, so that a cool one cannot hide
    /// a hot one.
    pub series: Vec<LoggerSeries>,
    pub notes: Notes,
}

#[derive(Debug, PartialEq, Eq)]
pub struct LoggerSeries {
    /// The sensor's name. Empty unless the file has a column that names it.
    pub sensor: String,
    /// Never empty. Oldest first, and no two in the same second.
    pub samples: Vec<Sample>,
}

impl LoggerFile {
    pub fn samples(&self) -> impl Iterator<Item = Sample> {
        self.series.iter().flat_map(|series| &series.samples).copied()
    }
}

/// Reads a logger's `file`. `timezone` is used if neither the file nor `hints` gives a time zone.
pub fn read(
    file: &[u8],
    hints: &Hints,
    timezone: &TimeZone,
    now: Timestamp,
) -> Result<LoggerFile, Refusal> {
    let interpret = |table: &Table, notes| interpret(table, notes, hints, timezone, now);
    table::read(file, hints.sheet.as_deref(), interpret)
}

fn interpret(
    table: &Table,
    mut notes: Notes,
    hints: &Hints,
    timezone: &TimeZone,
    now: Timestamp,
) -> Result<LoggerFile, Refusal> {
    let layout = TableLayout::find(table)?;
    let columns =
        Columns::find(&layout, hints.column.as_deref(), hints.unit.is_some(), &mut notes)?;
    let (mut readings, sensors) = rows::read(&layout, &columns, &mut notes)?;
    let unit = unit::detect(&readings, &layout, hints.unit, &mut notes)?;
    let order = date_order::detect(&readings, &layout, hints.date_order, &mut notes)?;
    if readings.first().map(|first| first.local_seconds(order))
        > readings.last().map(|last| last.local_seconds(order))
    {
        readings.reverse();
    }
    am_pm::check(&readings)?;
    let local =
        readings.iter().filter(|e| e.offset.is_none()).filter_map(|e| e.local_seconds(order));
    let zone = time_zone::detect(&layout, hints.timezone.as_ref(), timezone, local, &mut notes);

    let mut collector = SeriesCollector::new(sensors, Period::between(hints.from, hints.to), notes);
    for reading in &readings {
        let Some(local_seconds) = reading.local_seconds(order) else { continue };
        let at = match reading.offset {
            Some(offset) => local_seconds - i64::from(offset.seconds()),
            None => time_zone::to_unix(&zone, local_seconds, collector.latest(reading)),
        };
        collector.add(reading, at, reading.unit.unwrap_or(unit), now)?;
    }
    collector.finish()
}
