//! Finds the column of temperatures in a logger's file, and any columns that give the unit or the
//! sensor.

use foldhash::HashSet;

use super::Unit;
use super::layout::TableLayout;
use super::vocabulary::{
    MeasuredQuantity, bare_unit, degrees, names_sensor, names_unit, quantity, units,
};
use crate::formats::cell_text::{fold_text, letters_and_digits};
use crate::formats::outcome::quoted;
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

pub struct Columns {
    pub temperature: usize,
    /// Whether the heading of the temperature column says that it holds temperatures.
    pub is_named: bool,
    /// The unit in the heading of the temperature column.
    pub unit: Option<Unit>,
    pub unit_column: Option<usize>,
    /// The columns that together name the sensor, in a file that has several sensors.
    pub sensor: Vec<usize>,
}

/// A column of numbers.
struct NumericColumn {
    column: usize,
    heading: String,
    quantity: MeasuredQuantity,
}

impl Columns {
    pub fn find(
        layout: &TableLayout<'_>,
        wanted: Option<&str>,
        is_unit_given: bool,
        notes: &mut Notes,
    ) -> Result<Self, Refusal> {
        let rows = layout.first_dated_rows();
        let width = rows.iter().map(TableRow::width).max().unwrap_or(0);
        let free = || (0..width).filter(|column| !layout.time_columns.uses(*column));
        let cells = |column| rows.iter().map(move |row| row.cell(column));
        let sensor: Vec<_> = free()
            .filter(|column| layout.headings(*column).any(names_sensor))
            .filter(|column| holds_labels(&cells(*column).collect::<Vec<_>>()))
            .collect();
        let unit_columns: Vec<_> = free()
            .filter(|column| {
                let is_unit = |cell: &str| bare_unit(&fold_text(cell)).is_some();
                let is_degrees = |cell: &str| is_unit(cell) && cell.len() > 1;
                layout.headings(*column).any(names_unit) || cells(*column).all(is_degrees)
            })
            .collect();

        let mut candidates: Vec<_> = free()
            .filter(|column| !sensor.contains(column))
            .filter_map(|column| NumericColumn::new(layout, &rows, column))
            .collect();
        if wanted.is_none()
            && candidates.iter().all(|c| c.quantity != MeasuredQuantity::Temperature)
        {
            // No heading says "temperature", but the sensor or unit cells in the rows may.
            let names = sensor.iter().chain(&unit_columns).flat_map(|column| cells(*column));
            let named: Vec<_> = names.map(quantity).collect();
            if !named.is_empty() && named.iter().all(|named| *named == MeasuredQuantity::Other) {
                candidates.clear();
            }
            let mut unnamed =
                candidates.iter_mut().filter(|c| c.quantity == MeasuredQuantity::Unnamed);
            if let (Some(only), None) = (unnamed.next(), unnamed.next())
                && (is_unit_given || named.contains(&MeasuredQuantity::Temperature))
            {
                only.quantity = MeasuredQuantity::Temperature;
            }
        }
        let chosen = match wanted {
            Some(wanted) => by_name(&candidates, wanted)?,
            None => by_content(&candidates)?,
        };
        if candidates.len() > 1 && wanted.is_none() {
            notes.assume(format!("Temperatures are in the column {}.", quoted(&chosen.heading)));
        }
        let temperature = chosen.column;
        check_decimal_commas(layout, &rows, temperature)?;
        Ok(Self {
            temperature,
            is_named: layout
                .headings(temperature)
                .any(|h| quantity(h) == MeasuredQuantity::Temperature),
            unit: common_value(layout.headings(temperature).flat_map(units)),
            unit_column: unit_columns.into_iter().rev().min_by_key(|c| c.abs_diff(temperature)),
            sensor,
        })
    }
}

impl NumericColumn {
    fn new(layout: &TableLayout<'_>, rows: &[TableRow<'_>], column: usize) -> Option<Self> {
        let values: Vec<_> = rows.iter().filter_map(|row| degrees(row.cell(column))).collect();
        let named: Vec<_> = layout.headings(column).map(quantity).collect();
        let has_units = values.iter().any(|(_, unit)| unit.is_some());
        let counts_rows = values.len() > 2 && values.windows(2).all(|w| w[1].0 == w[0].0 + 1.0);
        // In a header of several rows the top one names the quantity: `Dew point` over `°C`.
        let quantity = match named.into_iter().find(|named| *named != MeasuredQuantity::Unnamed) {
            Some(named) => named,
            None if has_units => MeasuredQuantity::Temperature,
            None if counts_rows && values[0].0 <= 1.0 => MeasuredQuantity::Other,
            None => MeasuredQuantity::Unnamed,
        };
        let heading: Vec<_> = layout.headings(column).collect();
        let heading = heading.join(" ").chars().take(200).collect();
        (!values.is_empty()).then_some(Self { column, heading, quantity })
    }
}

/// Whether a column's cells are names, rather than measurements or row numbers.
fn holds_labels(cells: &[&str]) -> bool {
    let is_measurement = |cell: &&str| cell.contains(['.', ',']) && degrees(cell).is_some();
    let is_text = cells.iter().any(|cell| degrees(cell).is_none());
    let repeats = cells.iter().collect::<HashSet<_>>().len() * 2 <= cells.len();
    // Allow a few empty cells, since rows of events name no sensor. A column that is mostly empty,
    // such as a serial number given once, does not tell sensors apart.
    let unnamed = cells.iter().filter(|cell| cell.is_empty()).count();
    unnamed * 4 < cells.len() && !cells.iter().any(is_measurement) && (is_text || repeats)
}

fn by_content(candidates: &[NumericColumn]) -> Result<&NumericColumn, Refusal> {
    let of = |quantity| candidates.iter().filter(|c| c.quantity == quantity).collect::<Vec<_>>();
    match (&of(MeasuredQuantity::Temperature)[..], &of(MeasuredQuantity::Unnamed)[..]) {
        ([only], _) => Ok(only),
        ([], []) => Err(Refusal::NoTable(
            "the file has no temperature readings: its numbers measure something else",
        )),
        ([], unnamed) => Err(ask("no column says that it holds temperatures", unnamed)),
        (several, _) => Err(ask("several columns hold temperatures", several)),
    }
}

/// Finds the column that the user asked for: by its heading, by its position counted from 1, or by
/// a part of its heading that no other has.
fn by_name<'a>(
    candidates: &'a [NumericColumn],
    wanted: &str,
) -> Result<&'a NumericColumn, Refusal> {
    let only = |test: &dyn Fn(&NumericColumn) -> bool| {
        let mut matching = candidates.iter().filter(|candidate| test(candidate));
        matching.next().filter(|_| matching.next().is_none())
    };
    let name = letters_and_digits(wanted);
    only(&|c| c.heading == wanted)
        .or_else(|| only(&|c| wanted.parse() == Ok(c.column + 1)))
        .or_else(|| only(&|c| letters_and_digits(&c.heading) == name))
        .or_else(|| {
            only(&|c| {
                wanted.parse::<usize>().is_err() && letters_and_digits(&c.heading).contains(&name)
            })
        })
        .ok_or_else(|| {
            let doubt = format!("{} does not name one column of numbers", quoted(wanted));
            ask(&doubt, &candidates.iter().collect::<Vec<_>>())
        })
}

fn ask(doubt: &str, candidates: &[&NumericColumn]) -> Refusal {
    let choices = candidates.iter().map(|NumericColumn { column, heading, .. }| {
        let same_heading = candidates.iter().filter(|other| other.heading == *heading).count();
        if heading.is_empty() || same_heading > 1 {
            ((column + 1).to_string(), format!("column {} {heading}", column + 1).trim().into())
        } else {
            (heading.clone(), heading.clone())
        }
    });
    Refusal::ask("column", doubt, choices)
}

/// Refuses a file in which the comma is both the separator and the decimal mark, because `12,5`
/// would be read as 12.
fn check_decimal_commas(
    layout: &TableLayout<'_>,
    rows: &[TableRow<'_>],
    at: usize,
) -> Result<(), Refusal> {
    let is_whole = |cell: &str| cell.parse::<i32>().is_ok();
    let is_split = |row: &&TableRow<'_>| {
        is_whole(row.cell(at + 1)) && layout.headings(row.width() - 1).next().is_none()
    };
    let may_be_split = layout.headings(at).next().is_some()
        && rows.iter().all(|row| !row.cell(at).contains(['.', ',']));
    match rows.iter().find(is_split).filter(|_| may_be_split) {
        Some(row) => Err(row.refuse(
            "there are more cells than headings, as when decimal commas split the numbers; \
             export the file with semicolons or decimal points",
        )),
        None => Ok(()),
    }
}

/// The value that all items have, if there are any and they agree.
pub fn common_value<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|first| items.all(|item| item == *first))
}
