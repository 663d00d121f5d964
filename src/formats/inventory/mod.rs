//! Reads a stock list of wines or bottles: an export from CellarTracker, Vivino or Corkwatch, or a
//! shop's own spreadsheet.

mod cells;
mod header;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use self::header::{Header, StockField};
use super::cell_text::{fold_text, is_listed_in, letters_and_digits};
use super::outcome::quoted;
use super::table::{self, Table, TableRow};
use super::{Notes, Refusal};
use crate::domain::tag::BottleCode;
use crate::domain::units::Name;
use crate::domain::wine::WineFacts;

const MAX_ENTRIES: usize = 250_000;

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

pub fn read(file: &[u8], sheet: Option<&str>) -> Result<StockList, Refusal> {
    table::read(file, sheet, interpret)
}

fn interpret(table: &Table, mut notes: Notes) -> Result<StockList, Refusal> {
    let header = Header::find(table)?;
    let mut entries = Vec::new();
    let mut first_lines = HashMap::new();
    for row in table.rows_from(header.index + 1) {
        let parser = RowParser { header: &header, row };
        if let Some(what) = parser.skip_reason() {
            notes.skip(row.line, what);
            continue;
        }
        let mut entry = parser.entry(&mut notes)?;
        // A bottle that was scanned twice is still one bottle.
        if let (Some(code), 1) = (&entry.bottle, entry.in_stock) {
            let identity = (code.to_string(), entry.wine.clone());
            let first = *first_lines.entry(identity).or_insert(row.line);
            if first != row.line {
                notes.skip(row.line, format_args!("repeats line {first}"));
                entry.in_stock = 0;
            }
        }
        entries.push(entry);
        if entries.len() > MAX_ENTRIES {
            return Err(Refusal::TooMany { limit: MAX_ENTRIES, what: "wines or bottles" });
        }
    }
    if entries.is_empty() {
        return Err(Refusal::NoTable("the file has a header, but no row names a wine or a bottle"));
    }
    if !header.has(StockField::Quantity) && !header.has(StockField::Epc) {
        notes.assume("No column gives a quantity, so each row is one bottle.");
    }
    Ok(StockList { entries, notes })
}

/// Reads the fields of one row, using the header to find their columns.
struct RowParser<'a> {
    header: &'a Header<'a>,
    row: TableRow<'a>,
}

impl RowParser<'_> {
    fn cell(&self, field: StockField) -> Option<&str> {
        self.header.cell(self.row, field)
    }

    fn parse<T>(
        &self,
        field: StockField,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Option<T>, Refusal> {
        let Some(cell) = self.cell(field) else { return Ok(None) };
        let refuse = |bad| format!("{} under {} {bad}", quoted(cell), quoted(self.heading(field)));
        parse(cell).map(Some).map_err(|bad| self.row.refuse(refuse(bad)))
    }

    fn heading(&self, field: StockField) -> &str {
        self.header.cell(self.header.row, field).unwrap_or_default()
    }

    /// Why the row is not data, such as a row of totals. `None` for a row of data.
    fn skip_reason(&self) -> Option<&'static str> {
        const TOTALS: &str = "total totals subtotal grandtotal sum summe gesamt totale totaal";
        let first = self.row.cells().find(|cell| !cell.is_empty()).unwrap_or_default();
        if self.row.cells().eq(self.header.row.cells()) {
            Some("repeats the header")
        } else if is_listed_in(TOTALS, &letters_and_digits(first))
            && self.cell(StockField::Epc).is_none_or(|e| e == first)
        {
            Some("a row of totals")
        } else if self.name().is_none() && self.cell(StockField::Epc).is_none() || first == "```" {
            Some("names no wine or bottle")
        } else {
            None
        }
    }

    /// The field that names the wine. This may be the producer, since an estate's main wine may
    /// have no name of its own.
    fn name(&self) -> Option<StockField> {
        let has_details = self.row.cells().filter(|cell| !cell.is_empty()).count() > 1;
        let fields = [Some(StockField::Name), has_details.then_some(StockField::Producer)];
        fields.into_iter().flatten().find(|field| self.cell(*field).is_some())
    }

    fn entry(&self, notes: &mut Notes) -> Result<StockListEntry, Refusal> {
        let bottle = self.parse(StockField::Epc, cells::bottle)?;
        let is_counted = self.header.has(StockField::Quantity) && bottle.is_none();
        let quantity = self.parse(StockField::Quantity, cells::quantity)?;
        if bottle.is_some() && quantity > Some(1) {
            return Err(self.row.refuse("one EPC is one bottle; give each bottle its own row"));
        }
        let not_in_stock_reason = self
            .not_in_stock_reason()
            .or((is_counted && quantity.is_none()).then_some("no quantity"));
        if let Some(not_in_stock_reason) = not_in_stock_reason {
            notes.skip(self.row.line, format_args!("not counted as stock: {not_in_stock_reason}"));
        }
        Ok(StockListEntry {
            line: self.row.line,
            wine: self.wine()?,
            bottle,
            // CellarTracker puts `(pending)` and `(n/a)` where there is no location.
            location: self
                .parse(StockField::Location, cells::name)?
                .filter(|at| !at.starts_with('(')),
            in_stock: if not_in_stock_reason.is_some() { 0 } else { quantity.unwrap_or(1) },
        })
    }

    fn not_in_stock_reason(&self) -> Option<&'static str> {
        let is_pending =
            self.cell(StockField::Location).is_some_and(|at| letters_and_digits(at) == "pending");
        // If there is a quantity column, `Consumed` counts bottles that are not in that quantity.
        let is_consumed = !self.header.has(StockField::Quantity)
            && self
                .cell(StockField::Consumed)
                .is_some_and(|c| !is_listed_in("0 no n false -", &fold_text(c)));
        (self.cell(StockField::State).and_then(cells::not_in_stock_reason))
            .or(is_pending.then_some("pending"))
            .or(is_consumed.then_some("consumed"))
    }

    fn wine(&self) -> Result<Option<WineFacts>, Refusal> {
        let name = self.name().map(|field| self.parse(field, cells::name)).transpose()?;
        let Some(name) = name.flatten() else { return Ok(None) };
        let barcode = self
            .cell(StockField::Barcode)
            .filter(|_| !self.header.has(StockField::CellarTrackerId));
        Ok(Some(WineFacts {
            producer: self.parse(StockField::Producer, cells::name)?,
            name,
            vintage: self.parse(StockField::Vintage, cells::vintage)?.flatten(),
            style: self.parse(StockField::Style, cells::name)?,
            size_ml: self
                .parse(StockField::Size, |c| cells::size_ml(c, self.heading(StockField::Size)))?,
            gtin: self
                .parse(StockField::Gtin, cells::gtin)?
                .or(barcode.and_then(|c| cells::gtin(c).ok())),
            policy: self.parse(StockField::Policy, cells::name)?,
        }))
    }
}
