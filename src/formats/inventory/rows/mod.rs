//! Reads the rows of a stock list. An odd cell is left empty with a note, unless the stock would
//! then be wrong with nothing to show it.

mod quantity;

use super::columns::Columns;
use super::fields::StockField::{self, *};
use super::totals::RowShape;
use super::{QuantityUnit, StockListEntry, cells};
use crate::domain::wine::WineFacts;
use crate::formats::cell_text::{is_listed_in, letters_and_digits, words};
use crate::formats::outcome::quoted;
use crate::formats::table::TableRow;
use crate::formats::{BadLines, Notes, Refusal};

const TOTAL_WORDS: &str =
    "total totals subtotal grandtotal sum summe gesamt totale totaal soustotal zwischensumme";

/// Reads one row after another.
pub struct RowReader<'a> {
    columns: &'a Columns,
    quantity_unit: Option<QuantityUnit>,
    /// How many columns are filled in most rows.
    usual_cells: usize,
    /// The last row that named a wine, for the rows that continue it.
    named_row: Option<TableRow<'a>>,
    continuing_rows: usize,
    /// The last row that named a producer.
    producer_row: Option<TableRow<'a>>,
    /// The last producer, or title of a section.
    pub title_above: &'a str,
    faults: BadLines,
    odd_cells: BadLines,
    odd_quantities: BadLines,
    counted_rows: usize,
}

impl<'a> RowReader<'a> {
    pub fn new(columns: &'a Columns, quantity_unit: Option<QuantityUnit>) -> Self {
        let filled = || columns.values.iter().map(|values| values.filled);
        let most = filled().max().unwrap_or(0);
        Self {
            columns,
            quantity_unit,
            usual_cells: filled().filter(|filled| filled * 2 > most).count(),
            named_row: None,
            continuing_rows: 0,
            producer_row: None,
            title_above: "",
            faults: BadLines::default(),
            odd_cells: BadLines::default(),
            odd_quantities: BadLines::default(),
            counted_rows: 0,
        }
    }

    fn cell(&self, row: TableRow<'a>, field: StockField) -> Option<&'a str> {
        let mut own = self.columns.of(field).map(|column| row.cell(column));
        own.find(|cell| !cell.is_empty() && !self.is_ditto(cell))
    }

    /// A list with EPCs is made by a program, which means what it writes.
    fn is_ditto(&self, cell: &str) -> bool {
        cells::is_ditto(cell) && !self.columns.has(Epc)
    }

    fn heading(&self, field: StockField) -> &'a str {
        self.columns.of(field).next().map_or("", |column| self.columns.mapping.heading(column))
    }

    pub fn shape(&self, row: TableRow<'a>) -> RowShape {
        let first = row.cells().find(|cell| !cell.is_empty()).unwrap_or_default();
        let is_detail = |(column, cell): &(usize, &str)| match self.columns.field_of(*column) {
            _ if cell.is_empty() => false,
            Some(field) => field != Quantity,
            None => {
                cell.contains(char::is_alphabetic)
                    && !cell.starts_with(|c: char| c.is_ascii_digit())
            }
        };
        let details = row.cells().enumerate().filter(is_detail).count();
        let is_total_word = |word: &str| is_listed_in(TOTAL_WORDS, word);
        let is_called_total = is_total_word(&letters_and_digits(first))
            || details == 1
                && self.columns.has(Vintage)
                && words(first).iter().any(|it| is_total_word(it));
        RowShape {
            line: row.line,
            quantity: self
                .cell(row, Quantity)
                .and_then(|it| cells::quantity(it).ok())
                .unwrap_or(0)
                .into(),
            details,
            is_called_total: is_called_total && self.cell(row, Epc).is_none_or(|epc| epc == first),
        }
    }

    /// `None` for a row that names no wine or bottle.
    pub fn read(
        &mut self,
        row: TableRow<'a>,
        notes: &mut Notes,
    ) -> Result<Option<StockListEntry>, Refusal> {
        let named_row = self.find_named_row(row);
        if named_row.is_none() && self.cell(row, Epc).is_none() || row.cell(0) == "```" {
            return Ok(None);
        }
        let bottle = self.cell(row, Epc).map(cells::bottle).transpose().unwrap_or_else(|cause| {
            self.faults.add(row.line, self.describe(row, Epc, &cause));
            None
        });
        let size = self.optional(row, Size, cells::size);
        let per_pack = self.bottles_per_pack(row).max(size.map_or(1, |size| size.bottles));
        let quantity = match self.bottles_in_cases(row, per_pack) {
            None => self.quantity(row, per_pack, bottle.is_some())?,
            Some(in_cases) => match self.quantity(row, 1, false)? {
                Err(_) if self.cell(row, Quantity).is_none() => Ok(in_cases),
                loose => loose.map(|loose| loose.saturating_add(in_cases)),
            },
        };
        if bottle.is_some() && quantity.as_ref().is_ok_and(|quantity| *quantity > 1) {
            self.faults.add(row.line, "one EPC is one bottle; give each bottle its own row");
        }
        let in_stock = match self.not_in_stock_reason(row) {
            Some(reason) => Err(reason.into()),
            None => quantity,
        };
        let in_stock = in_stock.unwrap_or_else(|reason| {
            notes.skip(row.line, format_args!("not counted as stock: {reason}"));
            0
        });
        let wine = named_row.and_then(|named| self.wine(row, named, size.map(|size| size.ml)));
        // CellarTracker puts `(pending)` and `(n/a)` where there is no location.
        let location = self
            .optional(row, Location, |cell, _| cells::name(cell))
            .filter(|at| !at.starts_with('('));
        Ok(Some(StockListEntry { line: row.line, wine, bottle, location, in_stock }))
    }

    /// Refuses the list, with all its bad lines, if there are any.
    pub fn finish(mut self, notes: &mut Notes) -> Result<(), Refusal> {
        let odd = self.odd_quantities.len();
        if odd > 3 && odd * 10 > self.counted_rows {
            for bad in self.odd_quantities.lines {
                self.faults.add(bad.line, bad.reason);
            }
        }
        self.faults.check()?;
        if !self.odd_cells.is_empty() {
            notes.assume(format!("Cells that were left empty: {}.", self.odd_cells));
        }
        if let rows @ 1.. = self.continuing_rows {
            notes.assume(format!("Rows with no name that continue the wine above them: {rows}."));
        }
        Ok(())
    }

    /// The row that has this row's name. That is an earlier one for a further vintage or size of a wine,
    /// as in a shop's export or under merged cells.
    fn find_named_row(&mut self, row: TableRow<'a>) -> Option<TableRow<'a>> {
        if let Some(producer) = self.cell(row, Producer) {
            self.producer_row = Some(row);
            self.title_above = producer;
        }
        let has = |field| self.cell(row, field).is_some();
        let filled = |row: TableRow<'_>| row.cells().filter(|cell| !cell.is_empty()).count();
        // A name on its own, in a list that has more, is the title of a section. If the list has no
        // quantities it may well be a wine, unless it is in capitals.
        let may_be_wine = !self.columns.has(Quantity)
            && self.cell(row, Name).is_some_and(|name| name.contains(char::is_lowercase));
        if filled(row) == 1 && self.usual_cells > 2 && !may_be_wine {
            self.named_row = None;
            self.title_above = row.cells().last().unwrap_or_default();
        } else if has(Name) || has(Producer) && filled(row) > 1 {
            // An estate's main wine may have no name of its own.
            self.named_row = Some(row);
        } else {
            let above = self.named_row.filter(|_| has(Quantity) && !has(Epc))?;
            let has_same_key = !row.cell(0).is_empty() && row.cell(0) == above.cell(0);
            let mut described =
                self.columns.mapping.all().filter(|it| self.columns.meanings[*it].describes_wine);
            let is_described = described.any(|column| !row.cell(column).is_empty());
            let continues = has_same_key || has(Vintage) || has(Size) || is_described;
            self.continuing_rows += usize::from(continues);
            return continues.then_some(above);
        }
        self.named_row
    }

    fn wine(
        &mut self,
        row: TableRow<'a>,
        named: TableRow<'a>,
        size_ml: Option<i32>,
    ) -> Option<WineFacts> {
        let parts = self.columns.of(Name).map(|column| named.cell(column));
        let parts = parts.filter(|it| !it.is_empty() && !self.is_ditto(it));
        let name = Some(Vec::from_iter(parts).join(" ")).filter(|name| !name.is_empty());
        let name = name.as_deref().or(self.cell(named, Producer))?;
        let name = cells::name(name).map_err(|cause| {
            self.faults.add(row.line, format_args!("the name {} {cause}", quoted(name)));
        });
        let inherited = |reader: &Self, field| {
            let is_ditto =
                reader.columns.of(field).any(|column| reader.is_ditto(named.cell(column)));
            match reader.producer_row {
                _ if reader.cell(row, field).is_some() => row,
                Some(above) if field == Producer && is_ditto => above,
                _ => named,
            }
        };
        let mut text =
            |field| self.optional(inherited(self, field), field, |cell, _| cells::name(cell));
        let [producer, style, policy] = [Producer, Style, Policy].map(&mut text);
        let barcode = self.cell(row, Barcode).and_then(|cell| cells::gtin(cell).ok());
        Some(WineFacts {
            producer,
            name: name.ok()?,
            vintage: self
                .optional(inherited(self, Vintage), Vintage, |cell, _| cells::vintage(cell))
                .flatten(),
            style,
            size_ml,
            gtin: self.optional(row, Gtin, |cell, _| cells::gtin(cell)).or(barcode),
            policy,
        })
    }

    /// Parses a cell that a wine can do without. `parse` also gets the heading.
    fn optional<T>(
        &mut self,
        row: TableRow<'a>,
        field: StockField,
        parse: impl Fn(&str, &str) -> Result<T, String>,
    ) -> Option<T> {
        let parsed = parse(self.cell(row, field)?, self.heading(field));
        parsed.map_err(|cause| self.odd_cells.add(row.line, self.describe(row, field, &cause))).ok()
    }

    fn describe(&self, row: TableRow<'a>, field: StockField, cause: &str) -> String {
        let cell = self.cell(row, field).unwrap_or_default();
        format!("{} under {} {cause}", quoted(cell), quoted(self.heading(field)))
    }
}
