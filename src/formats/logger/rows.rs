//! Goes through the body of the table, and parts readings from events, trailers and damage.

use foldhash::HashMap;
use jiff::tz::Offset;

use super::Unit;
use super::columns::Columns;
use super::layout::Layout;
use super::stamp::Day;
use super::vocabulary::{Quantity, bare_unit, degrees, names_time, quantity, units};
use crate::formats::export::unguard;
use crate::formats::outcome::quoted;
use crate::formats::table::Row;
use crate::formats::words::fold;
use crate::formats::{Notes, Refusal};

const MAX_SENSORS: usize = 200;

/// A reading as it is written.
pub struct Entry {
    pub line: u32,
    pub day: Day,
    /// Since midnight.
    pub second: i64,
    pub offset: Option<Offset>,
    pub degrees: f64,
    pub unit: Option<Unit>,
    /// An index into the names of the sensors.
    pub sensor: usize,
}

/// Rows that look like readings but cannot be used. A few are a logger's glitches, and are skipped;
/// many mean that we have misread the file.
#[derive(Default)]
pub struct Faults {
    count: usize,
    first: Option<(u32, String)>,
}

impl Faults {
    pub fn add(&mut self, line: u32, cause: String, notes: &mut Notes) {
        notes.skip(line, &cause);
        self.count += 1;
        self.first.get_or_insert((line, cause));
    }

    pub fn check(self, sound: usize, advice: &str) -> Result<(), Refusal> {
        let Self { count, first } = self;
        match first.filter(|_| count > sound || count > 3 && count * 10 > sound) {
            Some((line, cause)) => {
                let cause = format!("{cause} (rows like this: {count}); {advice}");
                Err(Refusal::Line { line, cause })
            }
            None => Ok(()),
        }
    }
}

/// At least one reading, and the names of the sensors.
pub fn read(
    layout: &Layout<'_>,
    columns: &Columns,
    notes: &mut Notes,
) -> Result<(Vec<Entry>, Vec<String>), Refusal> {
    let mut entries = Vec::new();
    let mut sensors = Sensors::default();
    let (mut undated, mut unreadable) = (Faults::default(), Faults::default());
    let mut unit = columns.unit;
    // The header of a later table that is not a continuation of ours.
    let mut other_table: Option<Row<'_>> = None;
    for row in layout.body() {
        let (date, cell) = (row.cell(layout.clock.date), row.cell(columns.temperature));
        let (stamp, value) = (layout.clock.read(row), degrees(cell));
        let Some((day, stamp)) = stamp.and_then(|stamp| Some((stamp.day?, stamp))) else {
            if value.is_some() {
                undated.add(row.line, format!("{} is not a date and time", quoted(date)), notes);
            } else if names_time(date) && layout.clock_headings().any(|heading| heading == date) {
                // Two exports in one file need not share their unit or their columns.
                let is_ours = layout.headings(columns.temperature).any(|heading| heading == cell);
                other_table = (!is_ours).then_some(row);
                unit = units(cell).next().or(columns.unit);
            }
            continue;
        };
        let Some((degrees, beside)) = value else {
            if cell.starts_with(['<', '>', '≤', '≥']) {
                // Skipping these would drop the very readings that do harm.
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
        let in_row = bare_unit(&fold(unit_cell));
        if in_row.is_none() && !unit_cell.is_empty() && unit.is_none() {
            notes.skip(row.line, format_args!("{} is not °C or °F", quoted(unit_cell)));
            continue;
        }
        let Some(sensor) = sensors.index(row, columns)? else {
            notes.skip(row.line, "its sensor does not measure temperature");
            continue;
        };
        let (second, offset, unit) =
            (stamp.second_of_day(), stamp.offset, beside.or(in_row).or(unit));
        entries.push(Entry { line: row.line, day, second, offset, degrees, unit, sensor });
    }
    undated.check(entries.len(), "write times like 2026-08-03 14:00")?;
    unreadable.check(entries.len(), "write plain numbers")?;
    if entries.is_empty() {
        return Err(Refusal::NoTable("the file has no temperature readings"));
    }
    Ok((entries, sensors.names))
}

#[derive(Default)]
struct Sensors {
    names: Vec<String>,
    /// `None` for those that measure something else.
    indexes: HashMap<String, Option<usize>>,
}

impl Sensors {
    fn index(&mut self, row: Row<'_>, columns: &Columns) -> Result<Option<usize>, Refusal> {
        if columns.sensor.is_empty() && !self.names.is_empty() {
            return Ok(Some(0));
        }
        let parts: Vec<_> =
            columns.sensor.iter().map(|column| unguard(row.cell(*column))).collect();
        let name = parts.join(" ");
        if let Some(index) = self.indexes.get(&name) {
            return Ok(*index);
        }
        if self.indexes.len() == MAX_SENSORS {
            return Err(Refusal::TooMany { limit: MAX_SENSORS, what: "sensors" });
        }
        // Under a heading that says temperature, a sensor may be called anything.
        let is_ours = columns.is_named || quantity(&name) != Quantity::Other;
        let index = is_ours.then_some(self.names.len());
        self.names.extend(is_ours.then(|| name.clone()));
        self.indexes.insert(name, index);
        Ok(index)
    }
}
