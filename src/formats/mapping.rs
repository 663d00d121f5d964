//! Which column of a table is which field: what a user says of that in the parameter `columns`, what
//! is remembered of it, and how it is reported.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::cell_text::{letters_and_digits, shortened};
use super::outcome::{Question, name_some, quoted};
use super::table::TableRow;
use super::{FileHints, Notes, Refusal};
use crate::domain::imports::SavedMapping;

/// The value of `columns` that leaves everything to us, whatever was remembered.
const AUTO: &str = "auto";
const IGNORE: &str = "ignore";
const NO_COLUMN: &str = "none";
const MAX_EXAMPLES: usize = 3;
const MAX_EXAMPLE_CHARS: usize = 40;
const MAX_HEADING_CHARS: usize = 200;

/// What a column of one kind of table can hold.
pub trait Field: Copy + Eq + 'static {
    /// Each field with its name in `columns`.
    const NAMES: &'static [(Self, &'static str)];

    /// Whether several columns may be this field.
    fn is_repeatable(self) -> bool;

    fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(field, _)| *field == self).map_or("", |(_, name)| name)
    }
}

/// One column of a file, and what became of it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct ColumnReport {
    /// Counted from 1.
    pub number: usize,
    pub heading: String,
    /// Null if the column was ignored.
    pub field: Option<&'static str>,
    /// A few of its values.
    pub values: Vec<String>,
}

/// A table's columns, and what the user has said of them. Columns are counted from 0 here.
pub struct Mapping<F> {
    headings: Vec<String>,
    examples: Vec<Vec<String>>,
    /// A field of `None` means that the column is ignored, and a column of `None` that the file
    /// lacks the field.
    stated: Vec<(Option<F>, Option<usize>)>,
    /// Whether this request has said anything, and not only an earlier one.
    is_new: bool,
    pub saved_series: BTreeMap<String, bool>,
}

impl<F: Field> Mapping<F> {
    /// `rows` are some of the table's rows of data.
    pub fn new(
        headings: Vec<String>,
        rows: &[TableRow<'_>],
        hints: &FileHints,
        notes: &mut Notes,
    ) -> Result<Self, Refusal> {
        let headings = Vec::from_iter(headings.iter().map(|it| shortened(it, MAX_HEADING_CHARS)));
        let mut mapping = Self {
            examples: (0..headings.len()).map(|column| examples(rows, column)).collect(),
            headings,
            stated: Vec::new(),
            is_new: hints.columns.is_some(),
            saved_series: BTreeMap::new(),
        };
        let key = mapping.key();
        let saved = hints.saved.iter().find(|saved| Some(&saved.headings) == key.as_ref());
        match (&hints.columns, saved) {
            (Some(text), _) => mapping.parse(text)?,
            (None, Some(saved)) if mapping.parse(&saved.columns).is_ok() => {
                mapping.saved_series.clone_from(&saved.series);
                notes.assume(
                    "The columns are as you chose them for an earlier file with these headings.",
                );
            }
            _ => mapping.stated.clear(),
        }
        Ok(mapping)
    }

    fn parse(&mut self, text: &str) -> Result<(), Refusal> {
        let refuse = |cause: String| Refusal::File(format!("`columns`: {cause}"));
        for item in text.split(',').map(str::trim).filter(|item| !["", AUTO].contains(item)) {
            let (name, wanted) = item.split_once(':').unwrap_or((item, ""));
            let name = name.trim().to_lowercase();
            let field = F::NAMES.iter().find(|(_, known)| *known == name).map(|(field, _)| *field);
            if field.is_none() && name != IGNORE || wanted.is_empty() {
                let names = Vec::from_iter(F::NAMES.iter().map(|(_, name)| *name)).join(", ");
                return Err(refuse(format!(
                    "{} is not FIELD:COLUMN, where FIELD is {IGNORE} or one of {names}",
                    quoted(item)
                )));
            }
            let column = match (wanted.trim(), self.find(wanted.trim(), |_| true)) {
                (NO_COLUMN, _) => None,
                (_, None) => return Err(refuse(format!("{} is not one column", quoted(wanted)))),
                (_, found) => found,
            };
            self.state(field, column);
        }
        Ok(())
    }

    /// A statement replaces those before it that it contradicts.
    fn state(&mut self, field: Option<F>, column: Option<usize>) {
        let is_repeatable = field.is_none_or(F::is_repeatable) && column.is_some();
        self.stated.retain(|(other, its_column)| {
            let is_replaced = *other == field && (!is_repeatable || its_column.is_none());
            !is_replaced && (column.is_none() || *its_column != column)
        });
        self.stated.push((field, column));
    }

    /// Takes the user's word, from another parameter, that only `column` is `field`.
    pub fn set(&mut self, field: F, column: usize) {
        self.state(Some(field), None);
        self.state(Some(field), Some(column));
        self.is_new = true;
    }

    /// Finds one of the `eligible` columns by its heading, by its position counted from 1, or by a
    /// part of its heading that no other has.
    pub fn find(&self, wanted: &str, eligible: impl Fn(usize) -> bool) -> Option<usize> {
        let only = |test: &dyn Fn(usize, &str) -> bool| {
            let mut found = self.all().filter(|it| eligible(*it) && test(*it, &self.headings[*it]));
            found.next().filter(|_| found.next().is_none())
        };
        let name = letters_and_digits(wanted);
        match wanted.parse::<usize>() {
            Ok(number) => {
                only(&|column, _| column + 1 == number).or_else(|| only(&|_, it| it == wanted))
            }
            Err(_) => only(&|_, heading| heading == wanted)
                .or_else(|| only(&|_, heading| letters_and_digits(heading) == name))
                .or_else(|| only(&|_, heading| letters_and_digits(heading).contains(&name))),
        }
    }

    pub fn all(&self) -> std::ops::Range<usize> {
        0..self.headings.len()
    }

    pub fn heading(&self, column: usize) -> &str {
        &self.headings[column]
    }

    /// The columns that the user has given to `field`. `None` if they have said nothing of it.
    pub fn stated(&self, field: F) -> Option<Vec<usize>> {
        let own = || self.stated.iter().filter(|(stated, _)| *stated == Some(field));
        own().next().map(|_| own().filter_map(|(_, column)| *column).collect())
    }

    /// Whether the user has left the column to us.
    pub fn is_open(&self, column: usize) -> bool {
        self.stated.iter().all(|(_, stated)| *stated != Some(column))
    }

    /// What to call a column in a sentence.
    pub fn title(&self, column: usize) -> String {
        match self.heading(column) {
            "" => format!("column {}", column + 1),
            heading => quoted(heading),
        }
    }

    /// Its heading and some of its values, for a person who is to choose a column.
    pub fn label(&self, column: usize) -> String {
        let values = self.examples[column].join("; ");
        match self.heading(column) {
            "" => format!("column {}: {values}", column + 1),
            heading => format!("{}: {values}", shortened(heading, MAX_EXAMPLE_CHARS * 2)),
        }
    }

    /// The value of `columns` that adds one statement to those that have been made.
    pub fn with(&self, field: Option<F>, column: Option<usize>) -> String {
        let statements = self.stated.iter().copied().chain([(field, column)]);
        Vec::from_iter(statements.map(|(field, column)| Statement(field, column).to_string()))
            .join(",")
    }

    /// Asks which of `columns` is `field`. With a label for it, "none" is a choice too.
    pub fn ask(&self, field: F, doubt: &str, columns: &[usize], none: Option<&str>) -> Question {
        let choices = columns.iter().map(|it| (self.with(Some(field), Some(*it)), self.label(*it)));
        let none = none.map(|label| (self.with(Some(field), None), label.to_owned()));
        Question::new("columns", doubt, choices.chain(none))
    }

    /// Puts every column into the `notes`, and what is to be remembered. `series` is given if the
    /// user has just chosen among them.
    pub fn report(
        self,
        field_of: impl Fn(usize) -> Option<F>,
        series: Option<BTreeMap<String, bool>>,
        notes: &mut Notes,
    ) {
        let has_values = |column: &usize| !self.examples[*column].is_empty();
        let ignored =
            Vec::from_iter(self.all().filter(has_values).filter(|it| field_of(*it).is_none()));
        if !ignored.is_empty() {
            let titles = ignored.iter().map(|column| self.title(*column));
            notes.assume(format!("Ignored columns: {}.", name_some(titles, ignored.len(), ", ")));
        }
        notes.mapping_to_save =
            self.key().filter(|_| self.is_new || series.is_some()).map(|headings| {
                let statements =
                    self.stated.iter().map(|(field, it)| Statement(*field, *it).to_string());
                let series = series.unwrap_or_else(|| self.saved_series.clone());
                SavedMapping { headings, columns: Vec::from_iter(statements).join(","), series }
            });
        let columns = self.headings.into_iter().zip(self.examples).enumerate();
        notes.columns = columns
            .filter(|(_, (heading, values))| !heading.is_empty() || !values.is_empty())
            .map(|(column, (heading, values))| ColumnReport {
                number: column + 1,
                heading,
                field: field_of(column).map(F::name),
                values,
            })
            .collect();
    }

    /// `None` for a table with no headings, since nothing then shows that two files are alike.
    fn key(&self) -> Option<String> {
        let plain = Vec::from_iter(self.headings.iter().map(|it| letters_and_digits(it))).join(",");
        let plain = plain.trim_end_matches(',');
        (!plain.is_empty())
            .then(|| hex::encode(Sha256::digest(format!("{}:{plain}", F::NAMES[0].1))))
    }
}

struct Statement<F>(Option<F>, Option<usize>);

impl<F: Field> fmt::Display for Statement<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let field = self.0.map_or(IGNORE, F::name);
        match self.1 {
            Some(column) => write!(f, "{field}:{}", column + 1),
            None => write!(f, "{field}:{NO_COLUMN}"),
        }
    }
}

/// The first different values in a column.
fn examples(rows: &[TableRow<'_>], column: usize) -> Vec<String> {
    let mut found = Vec::new();
    for cell in rows.iter().map(|row| row.cell(column)).filter(|cell| !cell.is_empty()) {
        if found.len() == MAX_EXAMPLES {
            break;
        } else if !found.contains(&cell) {
            found.push(cell);
        }
    }
    found.into_iter().map(|cell| shortened(cell, MAX_EXAMPLE_CHARS)).collect()
}
