//! Lists the series of a logger's file, and decides which of them are temperatures.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::Hints;
use super::columns::{Columns, LogField, common_value};
use super::layout::TableLayout;
use super::vocabulary::{
    MeasuredQuantity, bare_unit, degrees, ends_with_temperature, names_quantities, quantity,
    quantity_in_name,
};
use crate::formats::cell_text::{fold_text, shortened, unescape_formula};
use crate::formats::mapping::Mapping;
use crate::formats::outcome::{name_some, quoted};
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

pub const MAX_SERIES: usize = 200;
const MAX_NAME_CHARS: usize = 400;
/// Series that do not plainly name their quantity, and whose means differ by more, may not all be temperatures.
const MAX_SPREAD_DEGREES: f64 = 20.0;

/// One sensor's values of one quantity.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct SeriesReport {
    /// Counted from 1.
    pub number: usize,
    /// Empty in a file that has only one series and does not name it.
    pub name: String,
    /// Whether it was read as a temperature.
    pub included: bool,
    pub values: usize,
    /// In the file's own unit, as `highest` is.
    pub lowest: f64,
    pub highest: f64,
}

struct Series {
    report: SeriesReport,
    quantity: MeasuredQuantity,
    /// Whether only a word in the middle of its labels says that it is a temperature.
    is_doubtful: bool,
    sum: f64,
}

pub struct SeriesList<'a> {
    columns: &'a Columns,
    series: Vec<Series>,
    /// By the column of the values, and the row's labels.
    indexes: HashMap<(usize, Labels<'a>), usize>,
}

type Labels<'a> = smallvec::SmallVec<[&'a str; 3]>;

impl<'a> SeriesList<'a> {
    pub fn find(
        layout: &TableLayout<'a>,
        columns: &'a Columns,
        mapping: &Mapping<LogField>,
    ) -> Result<Self, Refusal> {
        let mut list = Self { columns, series: Vec::new(), indexes: HashMap::default() };
        for row in layout.body() {
            for temperature in &columns.temperatures {
                let Some((value, _)) = degrees(row.cell(temperature.column)) else { continue };
                let key = (temperature.column, list.labels(row));
                let index = match list.indexes.get(&key) {
                    Some(index) => *index,
                    // A row with no date, such as an average, starts no series.
                    None if layout.time_columns.read(row).is_none() => continue,
                    None => list.add(key, row, temperature.is_named, mapping)?,
                };
                let Series { report, sum, .. } = &mut list.series[index];
                report.values += 1;
                report.lowest = report.lowest.min(value);
                report.highest = report.highest.max(value);
                *sum += value;
            }
        }
        Ok(list)
    }

    /// A unit that is no temperature's is a label too, so that its rows are a series of their own.
    fn labels(&self, row: TableRow<'a>) -> Labels<'a> {
        let unit = self.columns.unit.map(|column| row.cell(column));
        let unit = unit.filter(|unit| !unit.is_empty() && bare_unit(&fold_text(unit)).is_none());
        self.columns
            .series
            .iter()
            .map(|column| unescape_formula(row.cell(*column)))
            .chain(unit)
            .collect()
    }

    fn add(
        &mut self,
        key: (usize, Labels<'a>),
        row: TableRow<'a>,
        is_named: bool,
        mapping: &Mapping<LogField>,
    ) -> Result<usize, Refusal> {
        if self.series.len() == MAX_SERIES {
            return Err(Refusal::TooMany { limit: MAX_SERIES, what: "sensors" });
        }
        let heading = (self.columns.temperatures.len() > 1).then(|| match mapping.heading(key.0) {
            "" => mapping.title(key.0),
            heading => heading.to_owned(),
        });
        let name = Vec::from_iter(key.1.iter().copied().chain(heading.as_deref())).join(" ");
        let report = SeriesReport {
            number: self.series.len() + 1,
            name: shortened(&name, MAX_NAME_CHARS),
            included: false,
            values: 0,
            lowest: f64::MAX,
            highest: f64::MIN,
        };
        let quantity = self.quantity_of(row, is_named, mapping);
        let is_doubtful = !is_named && !self.is_plainly_temperature(row, mapping);
        self.series.push(Series { report, quantity, is_doubtful, sum: 0.0 });
        self.indexes.insert(key, self.series.len() - 1);
        Ok(self.series.len() - 1)
    }

    /// What the series of `row` measures: by its unit, by the heading over its values, by a column that
    /// names quantities, and else by its other labels.
    fn quantity_of(
        &self,
        row: TableRow<'a>,
        is_named: bool,
        mapping: &Mapping<LogField>,
    ) -> MeasuredQuantity {
        let named = |is_wanted: &dyn Fn(usize) -> bool| {
            let cells =
                self.columns.series.iter().filter(|it| is_wanted(**it)).map(|it| row.cell(*it));
            common_value(cells.map(quantity_in_name).filter(|it| *it != MeasuredQuantity::Unnamed))
        };
        let by_labels =
            named(&|column| names_quantities(mapping.heading(column))).or_else(|| named(&|_| true));
        let unit = self.columns.unit.map_or("", |column| row.cell(column));
        let is_degrees = bare_unit(&fold_text(unit)).is_some();
        match by_labels {
            _ if is_named && quantity(unit) != MeasuredQuantity::Other => {
                MeasuredQuantity::Temperature
            }
            // A dew point is in degrees too.
            Some(MeasuredQuantity::Other) if is_degrees && self.is_derived(row) => {
                MeasuredQuantity::Other
            }
            _ if is_degrees => MeasuredQuantity::Temperature,
            _ if !unit.is_empty() && quantity(unit) != MeasuredQuantity::Temperature => {
                MeasuredQuantity::Other
            }
            Some(named) => named,
            None => MeasuredQuantity::Unnamed,
        }
    }

    fn is_plainly_temperature(&self, row: TableRow<'a>, mapping: &Mapping<LogField>) -> bool {
        let unit = self.columns.unit.map_or("", |column| row.cell(column));
        let labels = || self.columns.series.iter().copied();
        let of_quantities = |column: &usize| names_quantities(mapping.heading(*column));
        let has_quantity_column = labels().any(|column| of_quantities(&column));
        let mut deciding = labels().filter(|it| !has_quantity_column || of_quantities(it));
        quantity(unit) == MeasuredQuantity::Temperature
            || deciding.any(|column| ends_with_temperature(row.cell(column)))
    }

    fn is_derived(&self, row: TableRow<'a>) -> bool {
        self.columns
            .series
            .iter()
            .any(|it| quantity(&format!("{} °C", row.cell(*it))) == MeasuredQuantity::Other)
    }

    /// Includes the series that the user names, or has named before, or that are shown to be temperatures.
    pub fn choose(
        &mut self,
        hints: &Hints,
        saved: &BTreeMap<String, bool>,
        notes: &mut Notes,
    ) -> Result<(), Refusal> {
        let wanted = hints.series.as_deref().map(|text| self.parse_choice(text)).transpose()?;
        let has_temperature =
            self.series.iter().any(|it| it.quantity == MeasuredQuantity::Temperature);
        for (index, Series { report, quantity, .. }) in self.series.iter_mut().enumerate() {
            let by_quantity = match quantity {
                MeasuredQuantity::Temperature => true,
                // The user has then given the column or the unit, and so said what these are.
                MeasuredQuantity::Unnamed => !has_temperature,
                MeasuredQuantity::Other => false,
            };
            let chosen = wanted.as_ref().map(|wanted| wanted.contains(&index));
            report.included = chosen.or(saved.get(&report.name).copied()).unwrap_or(by_quantity);
        }
        let is_guessed = |it: &&Series| it.report.included && !saved.contains_key(&it.report.name);
        let means =
            || self.series.iter().filter(is_guessed).map(|it| it.sum / it.report.values as f64);
        let spread = means().fold(f64::MIN, f64::max) - means().fold(f64::MAX, f64::min);
        let has_doubt = self.series.iter().filter(is_guessed).any(|it| it.is_doubtful);
        if wanted.is_none() && has_doubt && spread > MAX_SPREAD_DEGREES {
            return Err(self.ask("it is not clear which series are temperatures"));
        }
        let left_out =
            Vec::from_iter(self.reports().filter(|it| !it.included).map(|it| quoted(&it.name)));
        match left_out.len() {
            0 => {}
            count if count == self.series.len() => {
                return Err(Refusal::NoTable(
                    "the file has no temperature readings: its numbers measure something else",
                ));
            }
            count => notes.assume(format!(
                "Series that were left out: {}. To choose others, give `series`.",
                name_some(left_out.into_iter(), count, ", ")
            )),
        }
        Ok(())
    }

    /// The indexes of the series in a list of numbers and names, or of all for `all`.
    fn parse_choice(&self, text: &str) -> Result<Vec<usize>, Refusal> {
        let find = |item: &str| {
            let by_number = self.reports().position(|it| item.parse() == Ok(it.number));
            by_number
                .or_else(|| self.reports().position(|it| fold_text(&it.name) == fold_text(item)))
        };
        match (text.trim(), find(text.trim())) {
            (_, Some(index)) => Ok(vec![index]),
            ("all", _) => Ok((0..self.series.len()).collect()),
            (list, _) => (list.split(',').map(str::trim))
                .map(|item| {
                    find(item)
                        .ok_or_else(|| self.ask(&format!("no series is called {}", quoted(item))))
                })
                .collect(),
        }
    }

    fn ask(&self, doubt: &str) -> Refusal {
        let each = self.reports().map(|SeriesReport { number, name, lowest, highest, .. }| {
            (number.to_string(), format!("{}: {lowest} to {highest}", shortened(name, 80)))
        });
        Refusal::ask("series", doubt, each.chain([("all".into(), "All of them".into())]))
    }

    /// The series of the value in `column` of `row`, if it has any number at all.
    pub fn of(&self, row: TableRow<'a>, column: usize) -> Option<&SeriesReport> {
        self.indexes.get(&(column, self.labels(row))).map(|index| &self.series[*index].report)
    }

    pub fn reports(&self) -> impl Iterator<Item = &SeriesReport> {
        self.series.iter().map(|series| &series.report)
    }
}
