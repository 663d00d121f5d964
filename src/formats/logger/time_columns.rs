//! Finds the columns of a logger's table that hold the date and time, and reads them.

use foldhash::HashSet;

use super::date_time::WrittenTime;
use super::vocabulary::{degrees, names_time};
use crate::formats::table::TableRow;

const MAX_PROBED_COLUMNS: usize = 100;

/// The column or the two columns that hold each reading's date and time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TimeColumns {
    pub date: usize,
    /// The column of the time of day, if that is separate from the date.
    pub time: Option<usize>,
    /// Whether the dates are plain numbers. Only the heading tells those from measurements.
    is_numeric: bool,
}

impl TimeColumns {
    pub fn read(self, row: TableRow<'_>) -> Option<WrittenTime> {
        let parse = if self.is_numeric { WrittenTime::from_number } else { WrittenTime::parse };
        let mut written = parse(row.cell(self.date)).filter(|written| written.day.is_some())?;
        if let Some(column) = self.time {
            let time = WrittenTime::parse(row.cell(column)).filter(is_time_alone)?;
            written = WrittenTime { day: written.day, ..time };
        }
        let next = row.cell(self.time.unwrap_or(self.date) + 1);
        if written.is_afternoon.is_none() && next.starts_with(char::is_alphabetic) {
            written.is_afternoon = WrittenTime::parse(next).and_then(|half| half.is_afternoon);
        }
        Some(written)
    }

    pub fn uses(self, column: usize) -> bool {
        column == self.date || Some(column) == self.time
    }

    pub fn is_header(self, row: TableRow<'_>) -> bool {
        names_time(row.cell(self.date)) && row.width() > 1
    }

    pub fn has_measurement(self, row: TableRow<'_>) -> bool {
        row.cells().enumerate().any(|(column, cell)| !self.uses(column) && degrees(cell).is_some())
    }
}

fn is_time_alone(written: &WrittenTime) -> bool {
    written.day.is_none() && written.time.is_some()
}

/// Every column, or pair of columns, that might hold the readings' times.
pub fn candidate_time_columns(rows: &[TableRow<'_>]) -> Vec<TimeColumns> {
    let width = rows.iter().map(TableRow::width).max().unwrap_or(0).min(MAX_PROBED_COLUMNS);
    let mut dates = Vec::new();
    let mut times = Vec::new();
    for column in 0..width {
        let cells = || rows.iter().map(move |row| row.cell(column));
        if cells().filter_map(WrittenTime::parse).any(|written| written.day.is_some()) {
            dates.push((column, false));
        }
        let mut under_heading = cells().skip_while(|cell| !names_time(cell));
        if under_heading.any(|cell| WrittenTime::from_number(cell).is_some()) {
            dates.push((column, true));
        }
        if cells().filter_map(WrittenTime::parse).any(|written| is_time_alone(&written)) {
            times.push(column);
        }
    }
    let with_times = |(date, is_numeric): (usize, bool)| {
        let mut nearest: Vec<_> = times.iter().copied().filter(|time| *time != date).collect();
        nearest.sort_by_key(|time| (time.abs_diff(date), *time < date));
        let times = std::iter::once(None).chain(nearest.into_iter().take(2).map(Some));
        times.map(move |time| TimeColumns { date, time, is_numeric })
    };
    dates.into_iter().flat_map(with_times).collect()
}

/// Ranks the candidates. The fields are compared in order, so the first matters most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TimeColumnsScore {
    /// More is better: a column with the date of the export, or of the logger's start, repeats one
    /// moment.
    distinct_times: usize,
    pub has_time_of_day: bool,
    has_offset: bool,
}

pub fn score_of(time_columns: TimeColumns, rows: &[TableRow<'_>]) -> TimeColumnsScore {
    let all_times: HashSet<_> = rows.iter().filter_map(|row| time_columns.read(*row)).collect();
    let measured = rows.iter().filter(|row| time_columns.has_measurement(**row));
    let distinct: HashSet<_> = measured.filter_map(|row| time_columns.read(*row)).collect();
    let evidence = if distinct.is_empty() { &all_times } else { &distinct };
    let has_time_of_day = evidence.iter().any(|written| written.time.is_some());
    TimeColumnsScore {
        distinct_times: if has_time_of_day { distinct.len() } else { 0 },
        has_time_of_day,
        has_offset: evidence.iter().any(|written| written.offset.is_some()),
    }
}
