//! Reads a workbook, or text in any common encoding, into a table of text cells. Every import
//! uses this, and it enforces the limits on a file's size.

mod code_page;
mod delimited;
mod encoding;
mod spaced;
#[cfg(test)]
mod tests;
mod workbook;
mod workbook_size;
mod xls_size;

use jiff::tz::TimeZone;

use super::cell_text::fold_text;
use super::outcome::quoted;
use super::{Notes, Refusal};
use crate::domain::imports::SavedMapping;

/// Enough for four years of readings a minute apart.
pub const MAX_FILE_BYTES: usize = 64_000_000;
const MAX_ROWS: usize = 4_000_000;
const MAX_COLUMNS: usize = 1000;
const MAX_CELLS: usize = 32_000_000;
/// Limits both a workbook's unpacked parts, and a table's text once shared strings are written out.
const MAX_UNPACKED_BYTES: usize = 256_000_000;

/// What the user says about any file, and has said about earlier ones.
#[derive(Debug, Clone, Default)]
pub struct FileHints {
    pub sheet: Option<String>,
    pub encoding: Option<String>,
    /// Statements such as `quantity:5,ignore:SKU`.
    pub columns: Option<String>,
    pub saved: Vec<SavedMapping>,
}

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

    pub fn rows_from(&self, first: usize) -> impl DoubleEndedIterator<Item = TableRow<'_>> {
        (first..self.rows.len()).map(|index| self.row(index))
    }

    /// The first rows from `first` on, and as many more from all over the rest.
    pub fn sample_from(&self, first: usize, half: usize) -> impl Iterator<Item = TableRow<'_>> {
        let rest = (first + half).min(self.rows.len())..self.rows.len();
        let step = rest.len().div_ceil(half).max(1);
        (first..rest.start).chain(rest.step_by(step)).map(|index| self.row(index))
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

/// Finds the table in `file` that `interpret` makes sense of, among its separators or sheets. `region`
/// is the configured time zone, which suggests a code page.
pub fn read<T>(
    file: &[u8],
    hints: &FileHints,
    region: &TimeZone,
    interpret: impl Fn(&Table, Notes) -> Result<T, Refusal>,
) -> Result<T, Refusal> {
    if file.len() > MAX_FILE_BYTES {
        return Err(Refusal::TooLarge);
    }
    if let Some(workbook) = workbook::Workbook::open(file)? {
        return read_workbook(workbook, hints.sheet.as_deref(), interpret);
    }
    let mut notes = Notes::default();
    let text = encoding::decode(file, hints.encoding.as_deref(), region, &mut notes)?;
    let mut failures = Vec::new();
    for separator in delimited::likely_separators(&text) {
        let table = separator.split(&text)?;
        if table.rows.is_empty() {
            continue;
        }
        match interpret(&table, notes.clone()) {
            Err(failure @ (Refusal::NoTable(_) | Refusal::Unrecognised(_))) => {
                failures.push(failure)
            }
            outcome => return outcome,
        }
    }
    let likeliest = failures.into_iter().min_by_key(|it| matches!(it, Refusal::NoTable(_)));
    Err(likeliest.unwrap_or(Refusal::NoTable("the file is empty")))
}

fn read_workbook<T>(
    mut workbook: workbook::Workbook<'_>,
    wanted: Option<&str>,
    interpret: impl Fn(&Table, Notes) -> Result<T, Refusal>,
) -> Result<T, Refusal> {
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
    // Only the sheets that are surest to hold such a table count.
    let mut outcome = Err(Refusal::NoTable("the workbook is empty"));
    let mut best = (0, Vec::new());
    for name in names {
        let found = interpret(&workbook.sheet(&name)?, Notes::default());
        let certainty = match found {
            Err(Refusal::NoTable(_)) => 0,
            Err(Refusal::Unrecognised(_)) => 1,
            _ => 2,
        };
        if certainty > best.0 || best.1.is_empty() {
            outcome = found;
            best = (certainty, vec![name]);
        } else if certainty == best.0 {
            best.1.push(name);
        }
    }
    match best {
        (1.., names) if names.len() > 1 => Err(ask("several sheets hold a table".into(), names)),
        _ => outcome,
    }
}
