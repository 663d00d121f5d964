//! Reads a CSV, TSV or xlsx file, in any common encoding, into a table of text cells. Every import
//! uses this, and it enforces the limits on a file's size.

mod delimited;
mod encoding;
#[cfg(test)]
mod tests;
mod workbook;

use super::cell_text::fold_text;
use super::outcome::quoted;
use super::{Notes, Refusal};

/// Enough for four years of readings a minute apart.
pub const MAX_FILE_BYTES: usize = 64_000_000;
const MAX_ROWS: usize = 4_000_000;
const MAX_COLUMNS: usize = 1000;
const MAX_CELLS: usize = 32_000_000;
/// Limits both a workbook's unpacked parts, and a table's text once shared strings are written out.
const MAX_UNPACKED_BYTES: usize = 256_000_000;

/// Trimmed cells, without the blank rows. All text lies in one buffer, so that a table takes little
/// more memory than its file.
#[derive(Debug, Default)]
pub struct Table {
    text: String,
    /// Where each cell ends in `text`.
    ends: Vec<u32>,
    /// For each row, its line in the file and the index in `ends` at which its cells stop.
    rows: Vec<(u32, u32)>,
}

#[derive(Debug, Clone, Copy)]
pub struct TableRow<'a> {
    /// The row's line in the file, counted from 1.
    pub line: u32,
    text: &'a str,
    start: u32,
    ends: &'a [u32],
}

impl<'a> TableRow<'a> {
    /// The text in `column`, which is empty beyond the end of the row.
    pub fn cell(&self, column: usize) -> &'a str {
        let Some(end) = self.ends.get(column) else { return "" };
        let start = column.checked_sub(1).map_or(self.start, |before| self.ends[before]);
        &self.text[start as usize..*end as usize]
    }

    pub fn cells(self) -> impl Iterator<Item = &'a str> {
        (0..self.width()).map(move |column| self.cell(column))
    }

    /// The number of cells, up to the last that is not empty.
    pub fn width(&self) -> usize {
        self.ends.len()
    }

    pub fn refuse(&self, cause: impl Into<String>) -> Refusal {
        Refusal::Line { line: self.line, cause: cause.into() }
    }
}

impl Table {
    pub fn row(&self, index: usize) -> TableRow<'_> {
        let (line, last) = self.rows[index];
        let first = index.checked_sub(1).map_or(0, |before| self.rows[before].1 as usize);
        let start = first.checked_sub(1).map_or(0, |before| self.ends[before]);
        TableRow { line, text: &self.text, start, ends: &self.ends[first..last as usize] }
    }

    pub fn rows_from(&self, first: usize) -> impl Iterator<Item = TableRow<'_>> {
        (first..self.rows.len()).map(|index| self.row(index))
    }

    /// Adds a cell. Cells must be added row by row, from left to right.
    fn push(&mut self, line: u32, column: usize, cell: &str) -> Result<(), Refusal> {
        let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\0' || c == '\u{feff}');
        if cell.is_empty() {
            return Ok(());
        }
        if self.rows.last().is_none_or(|(last, _)| *last != line) {
            self.rows.push((line, self.ends.len() as u32));
        }
        let row = self.rows.len() - 1;
        for (count, limit, what) in [
            (row, MAX_ROWS, "rows"),
            (column, MAX_COLUMNS, "columns"),
            (self.ends.len(), MAX_CELLS, "cells"),
            (self.text.len() + cell.len(), MAX_UNPACKED_BYTES, "bytes of text"),
        ] {
            if count >= limit {
                return Err(Refusal::TooMany { limit, what });
            }
        }
        let first = row.checked_sub(1).map_or(0, |before| self.rows[before].1 as usize);
        self.ends.resize(self.ends.len().max(first + column), self.text.len() as u32);
        self.text.push_str(cell);
        self.ends.push(self.text.len() as u32);
        self.rows[row].1 = self.ends.len() as u32;
        Ok(())
    }
}

/// Finds the table in `file` that `interpret` makes sense of, trying another separator or sheet
/// whenever it answers [`Refusal::NoTable`].
pub fn read<T>(
    file: &[u8],
    sheet: Option<&str>,
    interpret: impl Fn(&Table, Notes) -> Result<T, Refusal>,
) -> Result<T, Refusal> {
    if file.len() > MAX_FILE_BYTES {
        return Err(Refusal::TooLarge);
    }
    if file.starts_with(b"PK\x03\x04") {
        return read_workbook(file, sheet, interpret);
    }
    let mut notes = Notes::default();
    let text = encoding::decode(file, &mut notes)?;
    let mut outcome = Err(Refusal::NoTable("the file is empty"));
    for separator in delimited::likely_separators(&text) {
        let table = delimited::split(&text, separator)?;
        if !table.rows.is_empty() {
            outcome = interpret(&table, notes.clone());
        }
        if !matches!(outcome, Err(Refusal::NoTable(_))) {
            break;
        }
    }
    outcome
}

fn read_workbook<T>(
    file: &[u8],
    wanted: Option<&str>,
    interpret: impl Fn(&Table, Notes) -> Result<T, Refusal>,
) -> Result<T, Refusal> {
    let mut workbook = workbook::Workbook::open(file)?;
    let ask = |doubt: String, names: Vec<String>| {
        Refusal::ask("sheet", doubt, names.into_iter().map(|name| (name.clone(), name)))
    };
    let mut names = workbook.sheet_names();
    if let Some(wanted) = wanted {
        match names.iter().position(|name| fold_text(name) == fold_text(wanted)) {
            Some(index) => names = vec![names.swap_remove(index)],
            None => return Err(ask(format!("no sheet is called {}", quoted(wanted)), names)),
        }
    }
    let mut outcome = Err(Refusal::NoTable("the workbook is empty"));
    let mut with_table = Vec::new();
    for name in names {
        match interpret(&workbook.sheet(&name)?, Notes::default()) {
            Err(Refusal::NoTable(_)) if !with_table.is_empty() => {}
            none @ Err(Refusal::NoTable(_)) => outcome = none,
            found => {
                outcome = found;
                with_table.push(name);
            }
        }
    }
    if with_table.len() > 1 {
        return Err(ask("several sheets hold a table".into(), with_table));
    }
    outcome
}
