//! Finds the header of a stock list.

use super::fields::{Meaning, Rank};
use crate::formats::cell_text::{fold_text, parse_number};
use crate::formats::table::{Table, TableRow};

/// The header must be within this many rows of the top.
const MAX_PROBED_ROWS: usize = 50;
/// How many rows under a candidate show which columns hold numbers.
const ROWS_BELOW: usize = 10;

pub struct Header<'a> {
    /// `None` if the list has no header.
    pub row: Option<TableRow<'a>>,
    /// The index of the first row of data.
    pub body: usize,
    /// The row just above the header.
    above: Option<TableRow<'a>>,
}

impl<'a> Header<'a> {
    /// A header has known headings, has text where the rows below have numbers, and has no numbers itself.
    pub fn find(table: &'a Table) -> Self {
        let rows = Vec::from_iter(table.rows_from(0).take(MAX_PROBED_ROWS + ROWS_BELOW));
        let scores =
            (0..rows.len().min(MAX_PROBED_ROWS)).map(|index| (index, score(&rows[index..])));
        match scores.rev().max_by_key(|(_, score)| *score) {
            Some((index, 1..)) => {
                let above = index.checked_sub(1).map(|above| rows[above]);
                Self { row: Some(rows[index]), body: index + 1, above }
            }
            _ => Self { row: None, body: 0, above: None },
        }
    }

    /// In a header of two rows, a heading that spans both is in the upper one.
    pub fn heading(&self, column: usize) -> &'a str {
        let above =
            self.above.filter(|row| row.cells().filter(|cell| !cell.is_empty()).count() > 1);
        let mut cells = self.row.into_iter().chain(above).map(|row| row.cell(column));
        cells.find(|cell| !cell.is_empty()).unwrap_or_default()
    }
}

/// How much the first of `rows` looks like their header. It is none unless this is positive.
fn score(rows: &[TableRow<'_>]) -> i32 {
    let is_number = |cell: &str| parse_number(&fold_text(cell)).is_some();
    let below = &rows[1..rows.len().min(ROWS_BELOW + 1)];
    let cells = rows[0].cells().enumerate().filter(|(_, cell)| !cell.is_empty());
    let of_cell = |(column, cell): (usize, &str)| {
        let under = || below.iter().map(|row| row.cell(column)).filter(|it| !it.is_empty());
        let is_over_numbers = under().filter(|it| is_number(it)).count() * 2 > under().count();
        // A value such as `Wine` comes again further down, and a heading does not.
        let is_repeated = under().filter(|it| *it == cell).count() > 1;
        let meaning =
            if cell.len() < 60 && !is_repeated { Meaning::of(cell) } else { Meaning::default() };
        match meaning.field {
            _ if is_number(cell) => -3,
            Some((_, Rank::Whole(_))) => 4 + i32::from(is_over_numbers),
            _ => i32::from(meaning.is_known()) + 2 * i32::from(is_over_numbers),
        }
    };
    cells.map(of_cell).sum()
}
