//! What an import tells its user: why a file was refused, or what was skipped and assumed.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use super::MAX_FILE_BYTES;
use super::mapping::ColumnReport;
use crate::domain::imports::SavedMapping;

/// How many of a file's rows are shown as they were understood.
pub const SHOWN_ROWS: usize = 5;
/// How many lines a report or a refusal lists.
const MAX_LISTED: usize = 1000;
/// How many items one sentence names.
const MAX_NAMED: usize = 20;

/// Why nothing in a file is imported.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the file is larger than the limit of {} MB; split it", MAX_FILE_BYTES / 1_000_000)]
    TooLarge,
    #[error("the file holds more than the limit of {limit} {what}; split it")]
    TooMany { limit: usize, what: &'static str },
    /// The file is not the expected kind of table. Another sheet or separator may still give one.
    #[error("{0}")]
    NoTable(&'static str),
    #[error("{0}")]
    File(String),
    #[error("line {line}: {cause}")]
    Line { line: u32, cause: String },
    #[error("{0}")]
    Lines(BadLines),
    #[error("{0}")]
    Ambiguous(Question),
    /// A question about a table that may not be of the expected kind at all. It is asked only if no
    /// other sheet or separator gives one that is.
    #[error("{0}")]
    Unrecognised(Question),
}

/// Every line that keeps a list from being imported, so that all can be corrected at once.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct BadLines {
    /// The first 1,000.
    pub lines: Vec<Skipped>,
    count: usize,
}

impl BadLines {
    pub fn add(&mut self, line: u32, cause: impl fmt::Display) {
        self.count += 1;
        if self.lines.len() < MAX_LISTED {
            self.lines.push(Skipped { line, reason: cause.to_string() });
        }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    /// Refuses the file if there is any.
    pub fn check(mut self) -> Result<(), Refusal> {
        self.lines.sort_by_key(|bad| bad.line);
        if self.is_empty() { Ok(()) } else { Err(Refusal::Lines(self)) }
    }
}

impl fmt::Display for BadLines {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = self.lines.iter().map(|bad| format!("line {}: {}", bad.line, bad.reason));
        f.write_str(&name_some(lines, self.count, ". Also "))
    }
}

/// Joins the first of `count` items, and says how many more there are.
pub(super) fn name_some(
    items: impl Iterator<Item = String>,
    count: usize,
    separator: &str,
) -> String {
    let named = Vec::from_iter(items.take(MAX_NAMED)).join(separator);
    if count > MAX_NAMED { format!("{named}, and {} more", count - MAX_NAMED) } else { named }
}

impl Refusal {
    pub(super) fn ask(
        parameter: &'static str,
        doubt: impl Into<String>,
        choices: impl IntoIterator<Item = (String, String)>,
    ) -> Self {
        Self::Ambiguous(Question::new(parameter, doubt, choices))
    }
}

impl Question {
    /// Each choice is a value and its label.
    pub(super) fn new(
        parameter: &'static str,
        doubt: impl Into<String>,
        choices: impl IntoIterator<Item = (String, String)>,
    ) -> Self {
        let choices = choices.into_iter().map(|(value, label)| Choice { value, label }).collect();
        Self { parameter, doubt: doubt.into(), choices }
    }
}

/// Something that the file leaves ambiguous. Send the file again with `parameter` set to one of the
/// `choices`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct Question {
    /// The name of the import's parameter that answers the question.
    pub parameter: &'static str,
    /// What is ambiguous, in words that can be shown to a person who does not know the parameter.
    pub doubt: String,
    pub choices: Vec<Choice>,
}

/// One possible answer to a question about a file.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct Choice {
    /// The value to send as the parameter.
    pub value: String,
    /// The text to show to a person.
    pub label: String,
}

impl fmt::Display for Question {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; give `{}` as ", self.doubt, self.parameter)?;
        for (index, Choice { value, label }) in self.choices.iter().enumerate() {
            write!(f, "{}\"{value}\"", if index > 0 { " or " } else { "" })?;
            if label != value {
                write!(f, " ({label})")?;
            }
        }
        Ok(())
    }
}

/// What the user should check after an import.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, ToSchema)]
pub struct Notes {
    /// The first 1,000 rows that were left out.
    pub skipped: Vec<Skipped>,
    /// How many rows were left out in all.
    pub skipped_rows: usize,
    /// What was assumed because the file did not say it outright.
    pub assumptions: Vec<String>,
    /// The encoding in which the text was read. Null for a workbook.
    pub encoding: Option<&'static str>,
    /// Every column, with the field that it became.
    pub columns: Vec<ColumnReport>,
    /// What the user has said of these headings, to be used for the next file that has them.
    #[serde(skip)]
    pub mapping_to_save: Option<SavedMapping>,
}

/// A row of the file that was not imported, or that keeps the file from being imported.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct Skipped {
    /// The row's line in the file, counted from 1.
    pub line: u32,
    pub reason: String,
}

impl Notes {
    pub(super) fn skip(&mut self, line: u32, reason: impl fmt::Display) {
        self.skipped_rows += 1;
        if self.skipped.len() < MAX_LISTED {
            let place = self.skipped.partition_point(|other| other.line <= line);
            self.skipped.insert(place, Skipped { line, reason: reason.to_string() });
        }
    }

    pub fn assume(&mut self, assumption: impl Into<String>) {
        self.assumptions.push(assumption.into());
    }
}

/// A cell in quotes, short enough for a message.
pub(super) fn quoted(cell: &str) -> String {
    match cell.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}…", &cell[..end]),
        None => format!("{cell:?}"),
    }
}
