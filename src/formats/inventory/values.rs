//! What a column's values say about it, whatever its heading.

use foldhash::HashSet;

use super::cells;
use crate::formats::cell_text::{fold_text, is_listed_in, letters_and_digits, parse_number};
use crate::formats::table::TableRow;

/// No cellar has more bottles of one wine in a row, but codes are often larger.
const MAX_LIKELY_COUNT: u32 = 99_999;
const BOTTLE_SIZES: &str =
    "187 200 250 375 500 620 750 1000 1500 3000 6000 37.5 50 75 150 300 0.375 0.5 0.75 1.5";
const WORDS_FOR_WINE: &str =
    "wine wines vin vins wein weine vino vinos vini vinho vinhos wijn wino";
const FLAGS: &str = "yes no true false y n x ja nein oui non si sim nao nee wahr falsch vrai faux";

/// How many of a column's cells could be each kind of thing.
#[derive(Debug, Default)]
pub struct Values {
    pub filled: usize,
    pub distinct: usize,
    pub numbers: usize,
    counts: usize,
    zeros_and_ones: usize,
    flags: usize,
    years: usize,
    vintages: usize,
    sizes: usize,
    usual_sizes: usize,
    packs: usize,
    words_for_wine: usize,
    /// Cells with a word of three letters or more.
    worded: usize,
    /// Whether each number is one more than the last, as in a column that numbers the rows.
    numbers_rows: bool,
}

impl Values {
    pub fn of(rows: &[TableRow<'_>], column: usize) -> Self {
        let cells =
            Vec::from_iter(rows.iter().map(|row| row.cell(column)).filter(|it| !it.is_empty()));
        let count = |test: &dyn Fn(&str) -> bool| cells.iter().filter(|cell| test(cell)).count();
        let number = |cell: &str| parse_number(&fold_text(cell));
        let numbers = Vec::from_iter(cells.iter().filter_map(|cell| number(cell)));
        let is_usual_size = |cell: &str| match number(cell) {
            Some(number) => is_listed_in(BOTTLE_SIZES, &number.to_string()),
            None => cell.len() < 25 && cells::size(cell, "").is_ok(),
        };
        Self {
            filled: cells.len(),
            distinct: cells.iter().collect::<HashSet<_>>().len(),
            numbers: numbers.len(),
            counts: count(&|cell| cells::quantity(cell).is_ok_and(|it| it <= MAX_LIKELY_COUNT)),
            zeros_and_ones: numbers.iter().filter(|it| [0.0, 1.0].contains(*it)).count(),
            flags: count(&|cell| cell.len() < 8 && is_listed_in(FLAGS, &letters_and_digits(cell))),
            years: count(&|cell| {
                cell.len() < 7 && matches!(cells::vintage(cell), Ok(Some(1900..=2100)))
            }),
            vintages: count(&|cell| cell.len() < 16 && cells::vintage(cell).is_ok()),
            sizes: count(&|cell| cells::size(cell, "").is_ok()),
            usual_sizes: count(&is_usual_size),
            words_for_wine: count(&|cell| is_listed_in(WORDS_FOR_WINE, &fold_text(cell))),
            packs: count(&|cell| cell.len() < 40 && cells::pack(cell) != Some(1)),
            worded: count(&|cell| {
                cell.split(|c: char| !c.is_alphabetic()).any(|word| word.len() > 2)
            }),
            numbers_rows: numbers.len() > 3 && numbers.windows(2).all(|two| two[1] == two[0] + 1.0),
        }
    }

    fn are_most(&self, count: usize) -> bool {
        count * 2 > self.filled
    }

    fn are_nearly_all(&self, count: usize) -> bool {
        count > 0 && count * 5 >= self.filled * 4
    }

    pub fn are_numbers(&self) -> bool {
        self.are_most(self.numbers)
    }

    pub fn are_words(&self) -> bool {
        self.are_most(self.worded) && !self.are_flags()
    }

    pub fn are_flags(&self) -> bool {
        self.are_most(self.flags)
    }

    pub fn are_zeros_and_ones(&self) -> bool {
        self.filled > 0 && self.zeros_and_ones == self.filled
    }

    pub fn are_years(&self) -> bool {
        self.are_most(self.years) && self.are_nearly_all(self.vintages)
    }

    pub fn are_sizes(&self) -> bool {
        self.are_nearly_all(self.usual_sizes)
    }

    /// Whether they give the kind of product, and not its name.
    pub fn say_only_wine(&self) -> bool {
        self.are_most(self.words_for_wine)
    }

    pub fn has_packs(&self) -> bool {
        self.packs > 0
    }

    pub fn could_be_vintages(&self) -> bool {
        self.years > 0 || self.are_most(self.vintages)
    }

    pub fn could_be_sizes(&self) -> bool {
        self.are_most(self.sizes)
    }

    pub fn could_be_counts(&self) -> bool {
        self.counts * 2 >= self.filled && self.counts > 0 && !self.are_years()
    }

    pub fn are_row_numbers(&self) -> bool {
        self.numbers_rows
    }
}
