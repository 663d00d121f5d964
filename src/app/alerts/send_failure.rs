//! Why a message did not reach its destination, and what to do about it.

use crate::domain::alerts::delivery::Retry;

/// A mail server's answer can be of any length, and is shown to staff.
const MAX_CAUSE_CHARACTERS: usize = 300;

#[derive(Debug)]
pub struct SendFailure {
    pub cause: String,
    pub retry: Retry,
}

impl SendFailure {
    pub fn new(cause: impl std::fmt::Display, retry: Retry) -> Self {
        let cause = format!("{cause:#}").replace(char::is_control, " ");
        Self { cause: cause.chars().take(MAX_CAUSE_CHARACTERS).collect(), retry }
    }
}
