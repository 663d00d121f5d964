//! Splits CSV and other delimited text into cells.
//!
//! The `csv` crate is not used for this. It treats a quote after a space as text, miscounts lines
//! that end in a bare CR, and silently reads the rest of a file as one cell after a stray quote.

use std::borrow::Cow;

use super::{Table, spaced};
use crate::formats::Refusal;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Separator {
    Char(char),
    /// Two or more spaces, as in a report that is laid out for the eye.
    Gap,
    Space,
}

impl Separator {
    pub fn split(self, text: &str) -> Result<Table, Refusal> {
        match self {
            Self::Char(separator) => split(text, separator),
            Self::Gap => spaced::split_at_gaps(text),
            Self::Space => spaced::split_at_spaces(text),
        }
    }
}

/// The separators that the text uses, likeliest first. A comma is last among equals, because it is
/// also the decimal mark in files that use one of the others.
pub fn likely_separators(text: &str) -> Vec<Separator> {
    let lines: Vec<_> = text.split(['\n', '\r']).take(4000).collect();
    let is_used = |line: &str, separator| {
        line.split('"').step_by(2).any(|unquoted| unquoted.contains(separator))
    };
    let count = |separator| lines.iter().filter(|line| is_used(line, separator)).count();
    let mut counts = ['\t', ';', '|', ','].map(|separator| (separator, count(separator)));
    let most = counts.iter().map(|(_, count)| *count).max().unwrap_or(0);
    counts.sort_by_key(|(_, count)| count * 2 <= most);
    let used = counts.into_iter().filter(|(separator, count)| *count > 0 || *separator == ',');
    let mut separators: Vec<_> = used.map(|(separator, _)| Separator::Char(separator)).collect();
    let filled = lines.iter().filter(|line| !line.trim().is_empty()).count();
    let with_gaps = lines.iter().filter(|line| line.trim().contains("  ")).count();
    if with_gaps > 1 {
        let is_likeliest = with_gaps > most && with_gaps * 2 > filled;
        separators.insert(if is_likeliest { 0 } else { separators.len() }, Separator::Gap);
    }
    separators.push(Separator::Space);
    separators
}

fn split(text: &str, separator: char) -> Result<Table, Refusal> {
    let mut table = Table::default();
    let mut rest = text;
    let mut line = 1;
    let mut row_line = 1;
    let mut column = 0;
    while !rest.is_empty() {
        let (cell, after) = match quoted_cell(rest, separator) {
            Some((cell, after)) => {
                line += cell.matches(['\n', '\r']).count() - cell.matches("\r\n").count();
                (cell, after)
            }
            None => {
                let end = rest.bytes().position(|byte| ends_cell(byte, separator));
                let (cell, after) = rest.split_at(end.unwrap_or(rest.len()));
                (cell.into(), after)
            }
        };
        table.push(row_line as u32, column, &cell)?;
        if let Some(next) = after.strip_prefix(separator) {
            rest = next;
            column += 1;
        } else {
            line += 1;
            rest = after.strip_prefix("\r\n").or(after.get(1..)).unwrap_or_default();
            row_line = line;
            column = 0;
        }
    }
    Ok(table)
}

fn ends_cell(byte: u8, separator: char) -> bool {
    byte == separator as u8 || byte == b'\n' || byte == b'\r'
}

/// The cell at the start of `text` and what follows it, if the whole cell is in quotes.
fn quoted_cell(text: &str, separator: char) -> Option<(Cow<'_, str>, &str)> {
    let inside = text.trim_start_matches(' ').strip_prefix('"')?;
    let mut end = inside.find('"')?;
    while inside[end + 1..].starts_with('"') {
        end += 2 + inside[end + 2..].find('"')?;
    }
    let cell = &inside[..end];
    let after = inside[end + 1..].trim_start_matches(' ');
    let cell = if cell.contains('"') { cell.replace("\"\"", "\"").into() } else { cell.into() };
    after.bytes().next().is_none_or(|byte| ends_cell(byte, separator)).then_some((cell, after))
}
