//! Reads a stock list of wines or bottles: an export from CellarTracker, Vivino or Corkwatch, or a
//! shop's own spreadsheet.

mod cells;
mod columns;
mod fields;
mod header;
mod namesakes;
mod rows;
#[cfg(test)]
mod tests;
mod totals;
mod values;

use std::collections::HashMap;

use jiff::tz::TimeZone;
use serde::Deserialize;

use self::columns::Columns;
use self::header::Header;
use self::rows::RowReader;
use super::mapping::{Field, Mapping};
use super::table::{self, Table, TableRow};
use super::{FileHints, Notes, Refusal};
use crate::domain::tag::BottleCode;
use crate::domain::units::Name;
use crate::domain::wine::WineFacts;

/// Half the number of rows by which a column is judged.
const SAMPLE_ROWS: usize = 250;
const MAX_ENTRIES: usize = 250_000;

/// What the user says about a list.
#[derive(Debug, Clone, Default)]
pub struct ListHints {
    pub file: FileHints,
    /// The lines that add up others, such as `12,40`, or `none`.
    pub totals: Option<String>,
    pub quantity_unit: Option<QuantityUnit>,
}

/// What a quantity counts, in a row whose size is that of a pack, such as `6x75cl`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, utoipa::ToSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum QuantityUnit {
    Bottles,
    Packs,
}

#[derive(Debug, PartialEq, Eq)]
pub struct StockList {
    /// Never empty.
    pub entries: Vec<StockListEntry>,
    pub notes: Notes,
}

/// A row that names a wine, a tagged bottle, or both.
#[derive(Debug, PartialEq, Eq)]
pub struct StockListEntry {
    pub line: u32,
    pub wine: Option<WineFacts>,
    pub bottle: Option<BottleCode>,
    pub location: Option<Name>,
    /// How many bottles the row adds to the stock. Consumed and pending bottles are not counted.
    pub in_stock: u32,
}

impl StockList {
    pub fn bottles(&self) -> u64 {
        self.entries.iter().map(|entry| u64::from(entry.in_stock)).sum()
    }
}

/// The names that `columns` takes for a list.
pub fn field_names() -> impl Iterator<Item = &'static str> {
    fields::StockField::NAMES.iter().map(|(_, name)| *name)
}

/// `region` is the configured time zone.
pub fn read(file: &[u8], hints: &ListHints, region: &TimeZone) -> Result<StockList, Refusal> {
    table::read(file, &hints.file, region, |table, notes| interpret(table, notes, hints))
}

fn interpret(table: &Table, mut notes: Notes, hints: &ListHints) -> Result<StockList, Refusal> {
    const NO_ROWS: Refusal =
        Refusal::NoTable("the file has a header, but no row names a wine or a bottle");
    let header = Header::find(table);
    let is_header = |row: &TableRow<'_>| header.row.is_some_and(|it| row.cells().eq(it.cells()));
    let sample =
        Vec::from_iter(table.sample_from(header.body, SAMPLE_ROWS).filter(|it| !is_header(it)));
    let width = sample.iter().chain(&header.row).map(TableRow::width).max().unwrap_or(0);
    let headings = (0..width).map(|column| header.heading(column).to_owned()).collect();
    let mapping = Mapping::new(headings, &sample, &hints.file, &mut notes)?;
    let mut columns = Columns::find(mapping, &sample, &mut notes)?;

    let mut reader = RowReader::new(&columns, hints.quantity_unit);
    let shapes = Vec::from_iter(table.rows_from(header.body).map(|row| reader.shape(row)));
    let totals = totals::find(&shapes, hints.totals.as_deref(), &mut notes)?;
    let mut entries = Vec::new();
    let mut rows = Vec::new();
    let mut titles = Vec::new();
    for row in table.rows_from(header.body) {
        if is_header(&row) {
            notes.skip(row.line, "repeats the header");
        } else if totals.contains(&row.line) {
            notes.skip(row.line, "a row of totals");
        } else if let Some(entry) = reader.read(row, &mut notes)? {
            entries.push(entry);
            rows.push(row);
            titles.push(reader.title_above.to_owned());
        } else {
            notes.skip(row.line, "names no wine or bottle");
        }
        if entries.len() > MAX_ENTRIES {
            return Err(Refusal::TooMany { limit: MAX_ENTRIES, what: "wines or bottles" });
        }
    }
    reader.finish(&mut notes)?;
    if entries.is_empty() {
        return Err(NO_ROWS);
    }
    namesakes::tell_apart(&mut entries, &rows, &titles, &mut columns, &mut notes)?;
    count_each_bottle_once(&mut entries, &mut notes);
    columns.report(&mut notes);
    Ok(StockList { entries, notes })
}

/// A bottle that was scanned twice is still one bottle.
fn count_each_bottle_once(entries: &mut [StockListEntry], notes: &mut Notes) {
    let mut first_lines = HashMap::new();
    for entry in entries {
        if let (Some(code), 1) = (&entry.bottle, entry.in_stock) {
            let first =
                *first_lines.entry((code.to_string(), entry.wine.clone())).or_insert(entry.line);
            if first != entry.line {
                notes.skip(entry.line, format_args!("repeats line {first}"));
                entry.in_stock = 0;
            }
        }
    }
}
