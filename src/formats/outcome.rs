//! What an import tells its user: why a file was refused, or what was skipped and assumed.

use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use super::MAX_FILE_BYTES;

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
    Ambiguous(Question),
}

impl Refusal {
    pub(super) fn ask(
        parameter: &'static str,
        doubt: impl Into<String>,
        choices: impl IntoIterator<Item = (String, String)>,
    ) -> Self {
        let choices = choices.into_iter().map(|(value, label)| Choice { value, label }).collect();
        Self::Ambiguous(Question { parameter, doubt: doubt.into(), choices })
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
}

/// A row of the file that was not imported.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, ToSchema)]
pub struct Skipped {
    /// The row's line in the file, counted from 1.
    pub line: u32,
    pub reason: String,
}

impl Notes {
    const MAX_LISTED: usize = 1000;

    pub(super) fn skip(&mut self, line: u32, reason: impl fmt::Display) {
        self.skipped_rows += 1;
        if self.skipped.len() < Self::MAX_LISTED {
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
