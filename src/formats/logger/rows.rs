//! Reads the body of a logger's table, and separates the readings from events, footers and damaged
//! rows.

use foldhash::HashMap;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::Unit;
use super::columns::Columns;
use super::date_time::{DateOrder, Day};
use super::layout::TableLayout;
use super::vocabulary::{MeasuredQuantity, bare_unit, degrees, names_time, quantity, units};
use crate::formats::cell_text::fold_text;
use crate::formats::export::unescape_formula;
use crate::formats::outcome::quoted;
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

const MAX_SENSORS: usize = 200;

/// A reading as the file writes it, before its date order, time zone and unit are known.
pub struct RawReading {
    pub line: u32,
    pub day: Day,
    /// Seconds since midnight.
    pub second: i64,
    pub offset: Option<Offset>,
    pub degrees: f64,
    pub unit: Option<Unit>,
    /// An index into the names of the sensors.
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

/// Returns the readings, of which there is at least one, and the names of the sensors.
pub fn read(
    layout: &TableLayout<'_>,
    columns: &Columns,
    notes: &mut Notes,
) -> Result<(Vec<RawReading>, Vec<String>), Refusal> {
    let mut readings = Vec::new();
    let mut sensors = SensorIndex::default();
    let mut undated = BadRows::default();
    let mut unreadable = BadRows::default();
    let mut unit = columns.unit;
    // The header of a later table that is not a continuation of ours.
    let mut other_table: Option<TableRow<'_>> = None;
    for row in layout.body() {
        let date = row.cell(layout.time_columns.date);
        let cell = row.cell(columns.temperature);
        let written = layout.time_columns.read(row);
        let value = degrees(cell);
        let Some((day, written)) = written.and_then(|written| Some((written.day?, written))) else {
            if value.is_some() {
                undated.add(row.line, format!("{} is not a date and time", quoted(date)), notes);
            } else if names_time(date) && layout.time_headings().any(|heading| heading == date) {
                // Two exports in one file need not share their unit or their columns.
                let is_ours = layout.headings(columns.temperature).any(|heading| heading == cell);
                other_table = (!is_ours).then_some(row);
                unit = units(cell).next().or(columns.unit);
            }
            continue;
        };
        let Some((degrees, beside)) = value else {
            if cell.starts_with(['<', '>', '≤', '≥']) {
                // Refuse the file, since skipping such rows would drop the very readings that show
                // harm.
                let cause = "is beyond the logger's range; write the limit as a plain number";
                return Err(row.refuse(format!("{} {cause}", quoted(cell))));
            } else if cell.contains(|c: char| c.is_ascii_digit()) && !cell.starts_with('#') {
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
        let unit_cell = columns.unit_column.map_or("", |column| row.cell(column));
        let in_row = bare_unit(&fold_text(unit_cell));
        if in_row.is_none() && !unit_cell.is_empty() && unit.is_none() {
            notes.skip(row.line, format_args!("{} is not °C or °F", quoted(unit_cell)));
            continue;
        }
        let Some(sensor) = sensors.index(row, columns)? else {
            notes.skip(row.line, "its sensor does not measure temperature");
            continue;
        };
        let second = written.second_of_day();
        let offset = written.offset;
        let unit = beside.or(in_row).or(unit);
        readings.push(RawReading { line: row.line, day, second, offset, degrees, unit, sensor });
    }
    undated.check(readings.len(), "write times like 2026-08-03 14:00")?;
    unreadable.check(readings.len(), "write plain numbers")?;
    if readings.is_empty() {
        return Err(Refusal::NoTable("the file has no temperature readings"));
    }
    Ok((readings, sensors.names))
}

/// Numbers the file's sensors in the order in which they first appear.
#[derive(Default)]
struct SensorIndex {
    names: Vec<String>,
    /// Each sensor's index in `names`, or `None` if it does not measure temperature.
    indexes: HashMap<String, Option<usize>>,
}

impl SensorIndex {
    fn index(&mut self, row: TableRow<'_>, columns: &Columns) -> Result<Option<usize>, Refusal> {
        if columns.sensor.is_empty() && !self.names.is_empty() {
            return Ok(Some(0));
        }
        let parts: Vec<_> =
            columns.sensor.iter().map(|column| unescape_formula(row.cell(*column))).collect();
        let name = parts.join(" ");
        if let Some(index) = self.indexes.get(&name) {
            return Ok(*index);
        }
        if self.indexes.len() == MAX_SENSORS {
            return Err(Refusal::TooMany { limit: MAX_SENSORS, what: "sensors" });
        }
        // Under a heading that says temperature, a sensor may be called anything.
        let is_ours = columns.is_named || quantity(&name) != MeasuredQuantity::Other;
        let index = is_ours.then_some(self.names.len());
        self.names.extend(is_ours.then(|| name.clone()));
        self.indexes.insert(name, index);
        Ok(index)
    }
}
