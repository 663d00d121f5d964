//! Reads the rows of a stock list. An odd cell is left empty with a note, unless the stock would
//! then be wrong with nothing to show it.

use super::columns::Columns;
use super::fields::StockField::{self, *};
use super::totals::RowShape;
use super::{QuantityUnit, StockListEntry, cells};
use crate::domain::wine::WineFacts;
use crate::formats::cell_text::{fold_text, is_listed_in, letters_and_digits, words};
use crate::formats::outcome::{Question, quoted};
use crate::formats::table::TableRow;
use crate::formats::{BadLines, Notes, Refusal};

const TOTAL_WORDS: &str =
    "total totals subtotal grandtotal sum summe gesamt totale totaal soustotal zwischensumme";
const NO_WORDS: &str = "0 no n false - nein non";

/// Reads one row after another.
pub struct RowReader<'a> {
    columns: &'a Columns,
    quantity_unit: Option<QuantityUnit>,
    /// How many columns are filled in most rows.
    usual_cells: usize,
    /// The last row that named a wine, for the rows that continue it.
    named_row: Option<TableRow<'a>>,
    continuing_rows: usize,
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
            faults: BadLines::default(),
            odd_cells: BadLines::default(),
            odd_quantities: BadLines::default(),
            counted_rows: 0,
        }
    }

    fn cell(&self, row: TableRow<'a>, field: StockField) -> Option<&'a str> {
        self.columns.of(field).map(|column| row.cell(column)).find(|cell| !cell.is_empty())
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
        let per_pack = size.map_or(1, |size| size.bottles);
        let quantity = self.quantity(row, per_pack, bottle.is_some())?;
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
        let has = |field| self.cell(row, field).is_some();
        let filled = |row: TableRow<'_>| row.cells().filter(|cell| !cell.is_empty()).count();
        // A name on its own, in a list that has more, is the title of a section. If the list has no
        // quantities it may well be a wine, unless it is in capitals.
        let may_be_wine = !self.columns.has(Quantity)
            && self.cell(row, Name).is_some_and(|name| name.contains(char::is_lowercase));
        if filled(row) == 1 && self.usual_cells > 2 && !may_be_wine {
            self.named_row = None;
        } else if has(Name) || has(Producer) && filled(row) > 1 {
            // An estate's main wine may have no name of its own.
            self.named_row = Some(row);
        } else {
            let above = self.named_row.filter(|_| has(Quantity) && !has(Epc))?;
            let has_same_key = !row.cell(0).is_empty() && row.cell(0) == above.cell(0);
            let continues = has_same_key || has(Vintage) || has(Size);
            self.continuing_rows += usize::from(continues);
            return continues.then_some(above);
        }
        self.named_row
    }

    /// The inner error says why the row adds no bottle.
    fn quantity(
        &mut self,
        row: TableRow<'a>,
        per_pack: u32,
        is_tagged: bool,
    ) -> Result<Result<u32, String>, Refusal> {
        let count = match self.cell(row, Quantity) {
            None if is_tagged => return Ok(Ok(1)),
            None if self.columns.has(Quantity) => return Ok(Err("no quantity".into())),
            None => 1,
            Some(cell) => {
                self.counted_rows += 1;
                match cells::quantity(cell) {
                    Ok(count) => count,
                    Err(cause) => {
                        let cause = self.describe(row, Quantity, &cause);
                        if cells::may_be_thousands(cell) {
                            self.faults.add(row.line, &cause);
                        } else if cell.contains(|c: char| c.is_ascii_digit()) {
                            self.odd_quantities.add(row.line, &cause);
                        }
                        return Ok(Err(cause));
                    }
                }
            }
        };
        Ok(Ok(match self.quantity_unit {
            Some(QuantityUnit::Packs) => count.saturating_mul(per_pack),
            None if per_pack > 1 && count > 0 => return Err(ask_about_packs(row, count, per_pack)),
            _ => count,
        }))
    }

    fn not_in_stock_reason(&self, row: TableRow<'a>) -> Option<&'static str> {
        let is_no = |cell| is_listed_in(NO_WORDS, &fold_text(cell));
        let is_pending =
            self.cell(row, Location).is_some_and(|at| letters_and_digits(at) == "pending")
                || self.cell(row, Delivered).is_some_and(is_no);
        // If there is a quantity column, `Consumed` counts bottles that are not in that quantity.
        let is_consumed =
            !self.columns.has(Quantity) && self.cell(row, Consumed).is_some_and(|it| !is_no(it));
        (self.cell(row, State).and_then(cells::not_in_stock_reason))
            .or(is_pending.then_some("pending"))
            .or(is_consumed.then_some("consumed"))
    }

    fn wine(
        &mut self,
        row: TableRow<'a>,
        named: TableRow<'a>,
        size_ml: Option<i32>,
    ) -> Option<WineFacts> {
        let parts =
            self.columns.of(Name).map(|column| named.cell(column)).filter(|it| !it.is_empty());
        let name = Some(Vec::from_iter(parts).join(" ")).filter(|name| !name.is_empty());
        let name = name.as_deref().or(self.cell(named, Producer))?;
        let name = cells::name(name).map_err(|cause| {
            self.faults.add(row.line, format_args!("the name {} {cause}", quoted(name)));
        });
        let inherited =
            |reader: &Self, field| if reader.cell(row, field).is_some() { row } else { named };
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

fn ask_about_packs(row: TableRow<'_>, count: u32, per_pack: u32) -> Refusal {
    let doubt =
        format!("line {} has packs of {per_pack} bottles, and a quantity of {count}", row.line);
    let in_packs = u64::from(count) * u64::from(per_pack);
    let choices = [
        ("packs".to_owned(), format!("It counts packs: {in_packs} bottles")),
        ("bottles".to_owned(), format!("It counts bottles: {count}")),
    ];
    Refusal::Ambiguous(Question::new("quantity_unit", doubt, choices))
}
