//! Reads the export of any temperature logger. Nothing here knows a brand: the table, its columns,
//! the order of its dates, its unit and its time zone are all found from the content.

mod am_pm;
mod collector;
mod columns;
mod date_order;
mod date_time;
mod layout;
mod rows;
mod series;
mod series_columns;
mod stated_zone;
#[cfg(test)]
mod tests;
mod time_columns;
mod time_zone;
mod unit;
mod vocabulary;

pub use date_time::DateOrder;
use jiff::tz::TimeZone;
use serde::Serialize;
pub use series::SeriesReport;
pub use time_zone::parse_time_zone;
pub use unit::Unit;

use self::collector::SeriesCollector;
use self::columns::{Columns, LogField};
use self::layout::TableLayout;
use self::rows::RawReading;
use self::series::SeriesList;
use super::mapping::{Field, Mapping};
use super::table::{self, Table};
use super::{FileHints, Notes, Refusal};
use crate::domain::units::{Period, Sample, Temperature, Timestamp};

/// What the user says about a file.
#[derive(Debug, Clone, Default)]
pub struct Hints {
    pub file: FileHints,
    pub timezone: Option<TimeZone>,
    pub date_order: Option<DateOrder>,
    pub unit: Option<Unit>,
    pub column: Option<String>,
    /// The series to read, by their numbers or names.
    pub series: Option<String>,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

#[derive(Debug, PartialEq)]
pub struct LoggerFile {
    /// One for each sensor, and never empty. Sensors are kept apart, so that a cool one cannot hide
    /// a hot one.
    pub series: Vec<LoggerSeries>,
    /// Also those that were left out.
    pub all_series: Vec<SeriesReport>,
    pub first_rows: Vec<RowReport>,
    pub notes: Notes,
}

/// A reading as it was understood.
#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
#[schema(as = LogRow)]
pub struct RowReport {
    pub line: u32,
    pub series: String,
    pub at: Timestamp,
    pub celsius: Temperature,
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

/// The names that `columns` takes for a logger's file.
pub fn field_names() -> impl Iterator<Item = &'static str> {
    LogField::NAMES.iter().map(|(_, name)| *name)
}

/// Reads a logger's `file`. `timezone` is used if neither the file nor `hints` gives a time zone.
pub fn read(
    file: &[u8],
    hints: &Hints,
    timezone: &TimeZone,
    now: Timestamp,
) -> Result<LoggerFile, Refusal> {
    let interpret = |table: &Table, notes| interpret(table, notes, hints, timezone, now);
    table::read(file, &hints.file, timezone, interpret)
}

fn interpret(
    table: &Table,
    mut notes: Notes,
    hints: &Hints,
    timezone: &TimeZone,
    now: Timestamp,
) -> Result<LoggerFile, Refusal> {
    let mut layout = TableLayout::find(table, |_| true)?;
    let mut sample = layout.sample();
    let mut mapping = Mapping::new(layout.all_headings(&sample), &sample, &hints.file, &mut notes)?;
    let stated_times = mapping.stated(LogField::Time);
    let may_hold_time =
        |column| stated_times.as_ref().map_or(mapping.is_open(column), |it| it.contains(&column));
    if mapping.all().any(|column| layout.time_columns.uses(column) && !may_hold_time(column)) {
        layout = TableLayout::find(table, may_hold_time)?;
        sample = layout.sample();
    }
    let columns = Columns::find(&layout, &sample, &mut mapping, hints, &mut notes)?;
    let mut series = SeriesList::find(&layout, &columns, &mapping)?;
    series.choose(hints, &mapping.saved_series, &mut notes)?;
    let mut readings = rows::read(&layout, &columns, &series, &mut notes)?;
    let unit = unit::detect(&readings, &layout, hints.unit, &mut notes)?;
    let order = date_order::detect(&readings, &layout, hints.date_order, now, &mut notes)?;
    if readings.first().map(|first| first.local_seconds(order))
        > readings.last().map(|last| last.local_seconds(order))
    {
        readings.reverse();
    }
    am_pm::check(&readings)?;
    let local =
        readings.iter().filter(|e| e.offset.is_none()).filter_map(|e| e.local_seconds(order));
    let stated = stated_zone::find(&layout, &sample);
    let zone = time_zone::detect(stated, hints.timezone.as_ref(), timezone, local, &mut notes)?;
    let chosen = hints
        .series
        .as_ref()
        .map(|_| series.reports().map(|it| (it.name.clone(), it.included)).collect());
    mapping.report(|column| columns.field_of(column, &layout), chosen, &mut notes);

    let wanted = Period::between(hints.from, hints.to);
    let mut collector = SeriesCollector::new(series.reports().cloned().collect(), wanted, notes);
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
