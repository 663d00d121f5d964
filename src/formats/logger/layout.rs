//! Finds the parts of a logger's table: the preamble, the header, and the body of readings.

use std::ops::Range;

use super::time_columns::{TimeColumns, candidate_time_columns, score_of};
use crate::formats::Refusal;
use crate::formats::table::{Table, TableRow};

/// How many rows are looked at to find the layout. A preamble must be shorter than this.
const MAX_PROBED_ROWS: usize = 1000;
const MAX_HEADER_ROWS: usize = 8;
const MAX_SUMMARY_ROWS: usize = 30;

pub struct TableLayout<'a> {
    table: &'a Table,
    pub time_columns: TimeColumns,
    /// The rows of headings. The preamble is above them and the readings below.
    header: Range<usize>,
}

impl<'a> TableLayout<'a> {
    /// The times are looked for only in the columns that `may_hold_time`.
    pub fn find(table: &'a Table, may_hold_time: impl Fn(usize) -> bool) -> Result<Self, Refusal> {
        let rows: Vec<_> = table.rows_from(0).take(MAX_PROBED_ROWS).collect();
        // `max_by_key` returns the last of equals, so reverse the list to prefer the leftmost
        // column.
        let ranked = candidate_time_columns(&rows)
            .into_iter()
            .rev()
            .filter(|it| may_hold_time(it.date) && it.time.is_none_or(&may_hold_time))
            .map(|time_columns| (score_of(time_columns, &rows), time_columns));
        let (score, time_columns) = ranked.max_by_key(|(score, _)| *score).ok_or(Refusal::NoTable(
            "the file has no readings: no column holds dates and times, such as 2026-08-03 14:00",
        ))?;
        if !score.has_time_of_day {
            return Err(Refusal::NoTable("the dates have no time of day; add a column for it"));
        }
        let body = first_reading(time_columns, &rows)
            .ok_or(Refusal::NoTable("the file has no readings: no dated row holds a number"))?;
        Ok(Self { table, time_columns, header: top_of_header(time_columns, &rows[..body])..body })
    }

    pub fn preamble(&self) -> impl Iterator<Item = TableRow<'a>> {
        self.table.rows_from(0).take(self.header.start)
    }

    pub fn body(&self) -> impl Iterator<Item = TableRow<'a>> + use<'a> {
        self.table.rows_from(self.header.end)
    }

    /// Dated rows from all over the body, from which to judge what a column holds.
    pub fn sample(&self) -> Vec<TableRow<'a>> {
        let rows = self.table.sample_from(self.header.end, MAX_PROBED_ROWS / 2);
        rows.filter(|row| self.time_columns.read(*row).is_some()).collect()
    }

    /// The rows under the last reading.
    pub fn trailer(&self) -> Vec<TableRow<'a>> {
        let last_rows = self.table.rows_from(self.header.end).rev().take(MAX_SUMMARY_ROWS);
        last_rows.take_while(|row| self.time_columns.read(*row).is_none()).collect()
    }

    /// Each column's headings, joined.
    pub fn all_headings(&self, rows: &[TableRow<'a>]) -> Vec<String> {
        let header = self.header.clone().map(|index| self.table.row(index).width());
        let width = rows.iter().map(TableRow::width).chain(header).max().unwrap_or(0);
        (0..width).map(|column| Vec::from_iter(self.headings(column)).join(" ")).collect()
    }

    /// The cells above a column, from the top.
    pub fn headings(&self, column: usize) -> impl Iterator<Item = &'a str> {
        let cells = self.header.clone().map(move |index| self.table.row(index).cell(column));
        cells.filter(|cell| !cell.is_empty())
    }

    /// The headings of the date and time columns.
    pub fn time_headings(&self) -> impl Iterator<Item = &'a str> {
        let columns = [Some(self.time_columns.date), self.time_columns.time].into_iter().flatten();
        columns.flat_map(|column| self.headings(column))
    }
}

/// The index of the first row of the body.
fn first_reading(time_columns: TimeColumns, rows: &[TableRow<'_>]) -> Option<usize> {
    let is_dated = |row: &TableRow<'_>| time_columns.read(*row).is_some();
    let first = rows.iter().position(|row| is_dated(row) && time_columns.has_measurement(*row))?;
    // A summary above the table, such as the time of the highest reading, looks like a reading.
    let has_label = rows[first].cell(0).starts_with(char::is_alphabetic) && !time_columns.uses(0);
    let has_header = rows[..first].last().is_some_and(|row| time_columns.is_header(*row));
    let mut below = rows[first..].windows(2).take(MAX_SUMMARY_ROWS);
    if has_label
        && !has_header
        && let Some(header) =
            below.position(|two| time_columns.is_header(two[0]) && is_dated(&two[1]))
    {
        return Some(first + header + 1);
    }
    // Events, and readings whose date is damaged, may come before the first good reading.
    let is_damaged = |row: &TableRow<'_>| {
        row.cell(time_columns.date).starts_with(|c: char| c.is_ascii_digit() || c == '#')
            && time_columns.has_measurement(*row)
    };
    let before = rows[..first].iter().rev().take_while(|row| is_dated(row) || is_damaged(row));
    Some(first - before.count())
}

/// The index of the header's first row, among the rows `above` the body. That is usually the
/// nearest row with a heading such as `Time` or `Date` in the date column.
fn top_of_header(time_columns: TimeColumns, above: &[TableRow<'_>]) -> usize {
    let Some(nearest) = above.last() else { return 0 };
    let upwards = || above.iter().enumerate().rev().take(MAX_HEADER_ROWS);
    // A setting such as `Time zone,UTC` is narrower than the table.
    let named = upwards().find(|(_, row)| time_columns.is_header(**row));
    let top = (named.filter(|(_, row)| row.width() >= nearest.width().min(3)))
        .or_else(|| upwards().find(|(_, row)| !row.cell(time_columns.date).is_empty()))
        .map_or(above.len() - 1, |(index, _)| index);
    // Above a row of units, such as `TS, Deg C, Deg C`, another row has the columns' names.
    let has_names = |row: &&TableRow<'_>| {
        let date = row.cell(time_columns.date);
        let names = row.cells().filter(|cell| cell.starts_with(char::is_alphabetic)).count();
        let is_all_names = names == row.cells().filter(|cell| !cell.is_empty()).count();
        let is_as_wide = row.width() == above[top].width() && row.width() > 2;
        is_all_names && is_as_wide && (date.is_empty() || time_columns.is_header(**row))
    };
    top - above[..top].iter().rev().take(2).take_while(has_names).count()
}
