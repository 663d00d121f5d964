//! Finds the columns that tell a file's series apart, in a file with a row for each sensor and quantity.

use foldhash::{HashMap, HashSet};

use super::date_time::WrittenTime;
use super::layout::TableLayout;
use super::series::MAX_SERIES;
use super::vocabulary::{
    MeasuredQuantity, degrees, names_sensor, names_status, quantity, quantity_in_name,
};
use crate::formats::table::TableRow;

/// How many different times are examined for repeats.
const MAX_PROBED_TIMES: usize = 2000;
const MAX_LABEL_COLUMNS: usize = 50;

/// A column of names or codes, as opposed to measurements.
pub struct LabelColumn<'a> {
    pub column: usize,
    /// Whether its heading says that it names sensors.
    pub is_named: bool,
    is_text: bool,
    /// Those in the whole file, but no more than one over the limit of series.
    pub values: HashSet<&'a str>,
}

/// The `columns` that hold labels, to judge by some dated `rows`.
pub fn label_columns<'a>(
    layout: &TableLayout<'a>,
    rows: &[TableRow<'a>],
    columns: &[usize],
) -> Vec<LabelColumn<'a>> {
    let of_column = |&column: &usize| {
        let cells =
            Vec::from_iter(rows.iter().map(|row| row.cell(column)).filter(|it| !it.is_empty()));
        let numbers = cells.iter().filter(|cell| degrees(cell).is_some()).count();
        let is_text = numbers * 2 < cells.len();
        let has_decimals =
            cells.iter().any(|cell| cell.contains(['.', ',']) && degrees(cell).is_some());
        let are_dates = cells.iter().take(3).all(|cell| {
            WrittenTime::parse(cell).is_some_and(|it| it.day.is_some() || it.time.is_some())
        });
        let repeats = cells.iter().collect::<HashSet<_>>().len() * 2 <= cells.len();
        let is_named = layout.headings(column).any(names_sensor);
        let is_measured =
            layout.headings(column).any(|it| quantity(it) != MeasuredQuantity::Unnamed);
        // Allow a few empty cells, since rows of events name no sensor. A column that is mostly empty,
        // such as a serial number given once, does not tell sensors apart.
        let is_filled = cells.len() * 4 > rows.len() * 3;
        let is_label = is_filled
            && (is_text || repeats && !has_decimals)
            && (is_named || !are_dates && !is_measured);
        is_label.then(|| LabelColumn { column, is_named, is_text, values: HashSet::default() })
    };
    let mut labels = Vec::from_iter(columns.iter().filter_map(of_column).take(MAX_LABEL_COLUMNS));
    if !labels.is_empty() {
        for row in readings(layout) {
            for label in labels.iter_mut().filter(|label| label.values.len() <= MAX_SERIES) {
                label.values.insert(row.cell(label.column));
            }
        }
    }
    labels
}

/// The rows whose date starts as a date does. It is far quicker than parsing them.
fn readings<'a>(layout: &TableLayout<'a>) -> impl Iterator<Item = TableRow<'a>> {
    let date = layout.time_columns.date;
    layout.body().filter(move |row| {
        row.cell(date).contains(|c: char| c.is_ascii_digit()) && !row.cell(0).starts_with('#')
    })
}

/// The columns that together name each row's series. `is_one_quantity` says whether the table's form shows that
/// all the `values` measure the same thing. If not, only the rows can say what they measure.
pub fn find(
    layout: &TableLayout<'_>,
    mut labels: Vec<LabelColumn<'_>>,
    values: &[usize],
    is_one_quantity: bool,
) -> Vec<usize> {
    labels.retain(|it| {
        !values.contains(&it.column) && (it.is_named || it.values.len() <= MAX_SERIES)
    });
    let names_rows = |label: &LabelColumn<'_>| {
        let has_quantity =
            || label.values.iter().any(|it| quantity_in_name(it) != MeasuredQuantity::Unnamed);
        let is_status = layout.headings(label.column).any(names_status);
        label.is_named
            || !is_one_quantity
                && label.is_text
                && !is_status
                && (label.values.len() > 1 || has_quantity())
    };
    let (chosen, mut others): (Vec<_>, Vec<_>) = labels.into_iter().partition(names_rows);
    let mut chosen = Vec::from_iter(chosen.iter().map(|label| label.column));
    others.retain(|label| label.values.len() > 1);
    if others.is_empty() {
        return chosen;
    }

    // Repeated times mean several series. A few repeats are only a clock that was put back.
    let by_time = rows_by_time(layout);
    let rows: usize = by_time.iter().map(Vec::len).sum();
    let mut repeats = count_repeats(&by_time, &chosen);
    while repeats > 0 && repeats * 10 >= rows {
        let with = |label: &LabelColumn<'_>| {
            count_repeats(&by_time, &[&chosen[..], &[label.column]].concat())
        };
        let outcomes = others.iter().map(|label| (with(label), !label.is_text, label.column));
        let useful = outcomes.filter(|(left, is_number, _)| match is_number {
            true => left * 10 <= repeats * 7 && repeats * 3 >= rows,
            false => *left < repeats,
        });
        let Some((left, _, column)) = useful.min_by_key(|(left, is_number, _)| (*is_number, *left))
        else {
            break;
        };
        repeats = left;
        chosen.push(column);
    }
    chosen.sort_unstable();
    chosen
}

/// The rows of each of the file's first times, wherever in the file they are.
fn rows_by_time<'a>(layout: &TableLayout<'a>) -> Vec<Vec<TableRow<'a>>> {
    let time_columns = layout.time_columns;
    let mut by_time: HashMap<_, Vec<_>> = HashMap::default();
    for row in readings(layout) {
        let time = (row.cell(time_columns.date), time_columns.time.map(|column| row.cell(column)));
        if by_time.len() < MAX_PROBED_TIMES || by_time.contains_key(&time) {
            let rows = by_time.entry(time).or_default();
            rows.extend((rows.len() < MAX_SERIES).then_some(row));
        }
    }
    by_time.into_values().collect()
}

/// How many rows have the time of another, and its cells in `columns` too.
fn count_repeats(by_time: &[Vec<TableRow<'_>>], columns: &[usize]) -> usize {
    let in_group = |rows: &Vec<TableRow<'_>>| {
        let keys = rows.iter().map(|row| Vec::from_iter(columns.iter().map(|it| row.cell(*it))));
        rows.len() - keys.collect::<HashSet<_>>().len()
    };
    by_time.iter().filter(|rows| rows.len() > 1).map(in_group).sum()
}
