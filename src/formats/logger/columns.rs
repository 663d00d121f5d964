//! Finds the column of temperatures in a logger's file, and any column that gives their unit.

use super::layout::TableLayout;
use super::vocabulary::{
    MeasuredQuantity, bare_unit, degrees, names_quantities, names_row_numbers, names_unit,
    names_values, quantity, quantity_in_name, units,
};
use super::{Hints, Unit, series_columns};
use crate::formats::cell_text::fold_text;
use crate::formats::mapping::{Field, Mapping};
use crate::formats::outcome::{Question, quoted};
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

/// From -60 °C to 160 °F. A column with no heading and no such value is not offered as a temperature.
const LIKELY_DEGREES: std::ops::RangeInclusive<f64> = -60.0..=160.0;
/// Beside its value, such a row may have numbers for the station and its place, and a mark of quality.
const MAX_NUMBERS_IN_ROW_OF_ONE_VALUE: usize = 6;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogField {
    /// The date and the time of day, in one column or two.
    Time,
    /// Each such column is a sensor.
    Temperature,
    /// Such columns together name the sensor and the quantity of a row.
    Series,
    Unit,
}

impl Field for LogField {
    const NAMES: &'static [(Self, &'static str)] = &[
        (Self::Time, "time"),
        (Self::Temperature, "temperature"),
        (Self::Series, "series"),
        (Self::Unit, "unit"),
    ];

    fn is_repeatable(self) -> bool {
        self != Self::Unit
    }
}

pub struct Columns {
    /// Never empty.
    pub temperatures: Vec<TemperatureColumn>,
    pub unit: Option<usize>,
    pub series: Vec<usize>,
}

pub struct TemperatureColumn {
    pub column: usize,
    /// Whether its heading or its cells say that it holds temperatures.
    pub is_named: bool,
    /// The unit in its heading.
    pub unit: Option<Unit>,
}

/// A column of numbers.
struct NumericColumn {
    column: usize,
    quantity: MeasuredQuantity,
}

impl Columns {
    /// `rows` are dated rows from all over the file.
    pub fn find(
        layout: &TableLayout<'_>,
        rows: &[TableRow<'_>],
        mapping: &mut Mapping<LogField>,
        hints: &Hints,
        notes: &mut Notes,
    ) -> Result<Self, Refusal> {
        let is_free = |it: &usize| !layout.time_columns.uses(*it) && mapping.is_open(*it);
        let free = Vec::from_iter(mapping.all().filter(is_free));
        let cells = |column| rows.iter().map(move |row| row.cell(column));
        let unit_columns = mapping.stated(LogField::Unit).unwrap_or_else(|| {
            let is_degrees = |cell: &str| cell.len() > 1 && bare_unit(&fold_text(cell)).is_some();
            let gives_unit = |column: &usize| {
                let degrees = cells(*column).filter(|cell| is_degrees(cell)).count();
                layout.headings(*column).any(names_unit) || degrees * 10 >= rows.len()
            };
            free.iter().copied().filter(gives_unit).collect()
        });
        let others = Vec::from_iter(free.iter().copied().filter(|it| !unit_columns.contains(it)));
        let labels = series_columns::label_columns(layout, rows, &others);
        let stated_series = mapping.stated(LogField::Series);
        let is_label = |it: usize| labels.iter().any(|label| label.column == it && label.is_named);
        let is_candidate = |it: &usize| match &hints.column {
            Some(_) => !layout.time_columns.uses(*it),
            None => others.contains(it) && !is_label(*it),
        };
        let candidates = mapping.all().filter(is_candidate);
        let mut candidates =
            Vec::from_iter(candidates.filter_map(|it| NumericColumn::new(layout, rows, it)));
        let has_column_for_each_quantity = candidates.len() > MAX_NUMBERS_IN_ROW_OF_ONE_VALUE
            && !candidates.iter().any(|it| layout.headings(it.column).any(names_values))
            && !others.iter().any(|it| layout.headings(*it).any(names_quantities));

        if let Some(wanted) = &hints.column {
            let is_numeric = |column| candidates.iter().any(|it| it.column == column);
            let doubt = format!("{} does not name one column of numbers", quoted(wanted));
            let found = mapping.find(wanted, is_numeric);
            let found = found.ok_or_else(|| {
                Refusal::Ambiguous(ask(mapping, &doubt, &Vec::from_iter(&candidates)))
            })?;
            mapping.set(LogField::Temperature, found);
        }
        let chosen = match mapping.stated(LogField::Temperature).filter(|stated| !stated.is_empty())
        {
            Some(stated) => stated,
            None => {
                let names = labels.iter().flat_map(|label| label.values.iter().copied());
                let names = names.chain(unit_columns.iter().flat_map(|column| cells(*column)));
                name_by_rows(layout, &mut candidates, names, hints.unit.is_some());
                let only = by_content(mapping, &candidates)?;
                if candidates.len() > 1 {
                    notes.assume(format!("Temperatures are in {}.", mapping.title(only)));
                }
                vec![only]
            }
        };
        chosen.iter().try_for_each(|column| check_decimal_commas(layout, rows, *column))?;
        let temperatures = Vec::from_iter(chosen.iter().map(|&column| TemperatureColumn {
            column,
            is_named: chosen.len() > 1
                || layout.headings(column).any(|it| quantity(it) == MeasuredQuantity::Temperature),
            unit: common_value(layout.headings(column).flat_map(units)),
        }));
        let series = stated_series.unwrap_or_else(|| {
            let is_one_quantity = temperatures[0].is_named || has_column_for_each_quantity;
            series_columns::find(layout, labels, &chosen, is_one_quantity)
        });
        let unit = unit_columns.into_iter().rev().min_by_key(|it| it.abs_diff(chosen[0]));
        Ok(Self { temperatures, unit, series })
    }

    pub fn field_of(&self, column: usize, layout: &TableLayout<'_>) -> Option<LogField> {
        let fields = [
            (layout.time_columns.uses(column), LogField::Time),
            (self.temperatures.iter().any(|it| it.column == column), LogField::Temperature),
            (self.series.contains(&column), LogField::Series),
            (self.unit == Some(column), LogField::Unit),
        ];
        fields.into_iter().find_map(|(is, field)| is.then_some(field))
    }
}

impl NumericColumn {
    fn new(layout: &TableLayout<'_>, rows: &[TableRow<'_>], column: usize) -> Option<Self> {
        let values: Vec<_> = rows.iter().filter_map(|row| degrees(row.cell(column))).collect();
        let has_units = values.iter().any(|(_, unit)| unit.is_some());
        let counts_rows =
            values.len() > 2 && values.windows(2).take(100).all(|w| w[1].0 == w[0].0 + 1.0);
        let filled = rows.iter().filter(|row| !row.cell(column).is_empty()).count();
        let is_unlikely = counts_rows && values[0].0 <= 1.0
            || values.len() * 4 < filled && !layout.headings(column).any(names_values)
            || layout.headings(column).any(names_row_numbers)
            || !values.iter().any(|(value, _)| LIKELY_DEGREES.contains(value));
        // In a header of several rows the top one names the quantity: `Dew point` over `°C`.
        let quantity =
            match layout.headings(column).map(quantity).find(|it| *it != MeasuredQuantity::Unnamed)
            {
                Some(named) => named,
                None if has_units => MeasuredQuantity::Temperature,
                None if is_unlikely => MeasuredQuantity::Other,
                None => MeasuredQuantity::Unnamed,
            };
        (!values.is_empty()).then_some(Self { column, quantity })
    }
}

/// If no heading says "temperature", the `names` of the sensors and units in the rows may.
fn name_by_rows<'a>(
    layout: &TableLayout<'_>,
    candidates: &mut Vec<NumericColumn>,
    names: impl Iterator<Item = &'a str>,
    is_unit_given: bool,
) {
    if candidates.iter().any(|it| it.quantity == MeasuredQuantity::Temperature) {
        return;
    }
    let named = Vec::from_iter(names.map(quantity_in_name));
    if !named.is_empty() && named.iter().all(|named| *named == MeasuredQuantity::Other) {
        return candidates.clear();
    }
    let unnamed = candidates.iter_mut().filter(|it| it.quantity == MeasuredQuantity::Unnamed);
    let (mut values, others): (Vec<_>, Vec<_>) =
        unnamed.partition(|it| layout.headings(it.column).any(names_values));
    if values.is_empty() {
        values = others;
    }
    if let [only] = &mut values[..]
        && (is_unit_given || named.contains(&MeasuredQuantity::Temperature))
    {
        only.quantity = MeasuredQuantity::Temperature;
    }
}

fn by_content(mapping: &Mapping<LogField>, candidates: &[NumericColumn]) -> Result<usize, Refusal> {
    let of = |quantity| candidates.iter().filter(|c| c.quantity == quantity).collect::<Vec<_>>();
    match (&of(MeasuredQuantity::Temperature)[..], &of(MeasuredQuantity::Unnamed)[..]) {
        ([only], _) => Ok(only.column),
        ([], []) => Err(Refusal::NoTable(
            "the file has no temperature readings: its numbers measure something else",
        )),
        ([], unnamed) => Err(Refusal::Unrecognised(ask(
            mapping,
            "no column says that it holds temperatures",
            unnamed,
        ))),
        (several, _) => {
            Err(Refusal::Ambiguous(ask(mapping, "several columns hold temperatures", several)))
        }
    }
}

fn ask(mapping: &Mapping<LogField>, doubt: &str, candidates: &[&NumericColumn]) -> Question {
    let choices = candidates.iter().map(|NumericColumn { column, .. }| {
        let heading = mapping.heading(*column);
        let is_enough = !heading.is_empty() && mapping.find(heading, |_| true) == Some(*column);
        (
            if is_enough { heading.to_owned() } else { (column + 1).to_string() },
            mapping.label(*column),
        )
    });
    Question::new("column", doubt, choices)
}

/// Refuses a file in which the comma is both the separator and the decimal mark, because `12,5`
/// would be read as 12.
fn check_decimal_commas(
    layout: &TableLayout<'_>,
    rows: &[TableRow<'_>],
    at: usize,
) -> Result<(), Refusal> {
    let is_whole = |cell: &str| cell.parse::<i32>().is_ok();
    let is_split = |row: &&TableRow<'_>| {
        is_whole(row.cell(at + 1)) && layout.headings(row.width() - 1).next().is_none()
    };
    let may_be_split = layout.headings(at).next().is_some()
        && rows.iter().all(|row| !row.cell(at).contains(['.', ',']));
    match rows.iter().find(is_split).filter(|_| may_be_split) {
        Some(row) => Err(row.refuse(
            "there are more cells than headings, as when decimal commas split the numbers; \
             export the file with semicolons or decimal points",
        )),
        None => Ok(()),
    }
}

/// The value that all items have, if there are any and they agree.
pub fn common_value<T: PartialEq>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|first| items.all(|item| item == *first))
}
