//! Reads the body of a logger's table, and separates the readings from events, footers and damaged
//! rows.

use jiff::civil::Date;
use jiff::tz::Offset;

use super::Unit;
use super::columns::{Columns, TemperatureColumn};
use super::date_time::{DateOrder, Day};
use super::layout::TableLayout;
use super::series::SeriesList;
use super::vocabulary::{bare_unit, degrees, names_time, units};
use crate::formats::cell_text::{fold_text, parse_number, pattern};
use crate::formats::outcome::quoted;
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

/// A reading as the file writes it, before its date order, time zone and unit are known.
pub struct RawReading {
    pub line: u32,
    pub day: Day,
    /// Seconds since midnight.
    pub second: i64,
    pub offset: Option<Offset>,
    pub degrees: f64,
    pub unit: Option<Unit>,
    /// The index of its series among all of the file's.
    pub sensor: usize,
}

impl RawReading {
    /// The time on the logger's clock, as seconds since that clock would have shown the start of
    /// 1970.
    pub fn local_seconds(&self, order: DateOrder) -> Option<i64> {
        let midnight = self.day.read(order)?.duration_since(Date::constant(1970, 1, 1));
        Some(midnight.as_secs() + self.second)
    }
}

/// Rows that look like readings but cannot be used. A few are a logger's glitches, and are skipped;
/// many mean that we have misread the file.
#[derive(Default)]
pub struct BadRows {
    count: usize,
    first: Option<(u32, String)>,
}

impl BadRows {
    pub fn add(&mut self, line: u32, cause: String, notes: &mut Notes) {
        notes.skip(line, &cause);
        self.count += 1;
        self.first.get_or_insert((line, cause));
    }

    /// Refuses the file if the bad rows outnumber the `good` ones, or if there are over 3 of them
    /// and over a tenth as many.
    pub fn check(self, good: usize, advice: &str) -> Result<(), Refusal> {
        let Self { count, first } = self;
        match first.filter(|_| count > good || count > 3 && count * 10 > good) {
            Some((line, cause)) => {
                let cause = format!("{cause} (rows like this: {count}); {advice}");
                Err(Refusal::Line { line, cause })
            }
            None => Ok(()),
        }
    }
}

/// Returns the readings of the included series, of which there is at least one.
pub fn read<'a>(
    layout: &TableLayout<'a>,
    columns: &Columns,
    series: &SeriesList<'a>,
    notes: &mut Notes,
) -> Result<Vec<RawReading>, Refusal> {
    let mut readings = Vec::new();
    for temperature in &columns.temperatures {
        readings.extend(read_column(layout, temperature, columns.unit, series, notes)?);
    }
    readings.sort_by_key(|reading| reading.line);
    if readings.is_empty() {
        return Err(Refusal::NoTable("the file has no temperature readings"));
    }
    Ok(readings)
}

fn read_column<'a>(
    layout: &TableLayout<'a>,
    temperature: &TemperatureColumn,
    unit_column: Option<usize>,
    series: &SeriesList<'a>,
    notes: &mut Notes,
) -> Result<Vec<RawReading>, Refusal> {
    let mut readings = Vec::new();
    let mut undated = BadRows::default();
    let mut unreadable = BadRows::default();
    let mut possible_readings = Vec::new();
    let mut unit = temperature.unit;
    // The header of a later table that is not a continuation of ours.
    let mut other_table: Option<TableRow<'_>> = None;
    for row in layout.body() {
        let date = row.cell(layout.time_columns.date);
        let cell = row.cell(temperature.column);
        let written = layout.time_columns.read(row);
        let value = degrees(cell);
        let Some((day, written)) = written.and_then(|written| Some((written.day?, written))) else {
            if value.is_some() {
                undated.add(row.line, format!("{} is not a date and time", quoted(date)), notes);
            } else if names_time(date) && layout.time_headings().any(|heading| heading == date) {
                // Two exports in one file need not share their unit or their columns.
                let is_ours = layout.headings(temperature.column).any(|heading| heading == cell);
                other_table = (!is_ours).then_some(row);
                unit = units(cell).next().or(temperature.unit);
            }
            continue;
        };
        let own_series = series.of(row, temperature.column);
        // The report of series counts these rows. As skipped rows they would crowd out the damaged ones.
        if own_series.is_some_and(|it| !it.included) {
            continue;
        }
        let Some(((degrees, beside), own_series)) = value.zip(own_series) else {
            if cell.starts_with(['<', '>', '≤', '≥']) {
                // Refuse the file, since skipping such rows would drop the very readings that show
                // harm.
                let cause = "is beyond the logger's range; write the limit as a plain number";
                return Err(row.refuse(format!("{} {cause}", quoted(cell))));
            } else if cell.contains(|c: char| c.is_ascii_digit()) && !cell.starts_with('#') {
                possible_readings.extend(number_in(cell).map(|number| (row, number)));
                unreadable.add(row.line, format!("{} is not a temperature", quoted(cell)), notes);
            } else if cell.is_empty() {
                notes.skip(row.line, "no temperature");
            } else {
                notes.skip(row.line, format_args!("{} is not a temperature", quoted(cell)));
            }
            continue;
        };
        if let Some(header) = other_table {
            return Err(header.refuse("a second table with other columns starts; import it apart"));
        }
        let in_row = unit_column.and_then(|column| bare_unit(&fold_text(row.cell(column))));
        let sensor = own_series.number - 1;
        let second = written.second_of_day();
        let offset = written.offset;
        let unit = beside.or(in_row).or(unit);
        readings.push(RawReading { line: row.line, day, second, offset, degrees, unit, sensor });
    }
    undated.check(readings.len(), "write times like 2026-08-03 14:00")?;
    unreadable.check(readings.len(), "write plain numbers")?;
    let all_degrees = || readings.iter().map(|reading| reading.degrees);
    let read = all_degrees().fold(f64::MAX, f64::min)..=all_degrees().fold(f64::MIN, f64::max);
    match possible_readings.iter().find(|(_, number)| !read.contains(number)) {
        Some((row, _)) => Err(row.refuse(format!(
            "{} may be a reading beyond all the others; write it as a plain number, or delete it",
            quoted(row.cell(temperature.column))
        ))),
        None => Ok(readings),
    }
}

/// The number in a cell such as `38.2 (probe)` or `ca. 38.2`, but not in a code such as `E01`.
fn number_in(cell: &str) -> Option<f64> {
    pattern!(NUMBER = r"^-?\d+(?:[.,]\d+)?|-?\d+[.,]\d+");
    parse_number(NUMBER.find(&fold_text(cell))?.as_str())
}
