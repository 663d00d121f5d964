//! What can go wrong when loading or saving, sorted by what the caller can do about it.

use crate::domain::clock::ClockBehind;
use crate::domain::summaries;
use crate::domain::whereabouts::StockError;
use crate::postgres;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The messages of the first four are written for the user who asked.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    NotFound(String),
    /// The request is valid in itself, but the present state of things does not allow it.
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Invalid(String),
    /// Like `Invalid`, for a request with one field at fault.
    #[error("{field}: {cause}")]
    InvalidField { field: &'static str, cause: String },
    #[error("a bottle was deleted while its samples were being stored")]
    SensorDeleted,
    #[error("stored data cannot be read: {0}")]
    Corrupt(String),
    #[error(transparent)]
    ClockBehind(#[from] ClockBehind),
    #[error(transparent)]
    Postgres(#[from] postgres::Error),
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Postgres(error.into())
    }
}

impl From<summaries::Error> for Error {
    fn from(error: summaries::Error) -> Self {
        Self::Corrupt(error.to_string())
    }
}

impl From<StockError> for Error {
    fn from(error: StockError) -> Self {
        match error {
            StockError::SetAside => Self::NotFound(error.to_string()),
            _ => Self::Conflict(error.to_string()),
        }
    }
}

impl Error {
    /// For a bottle that turned out a moment ago to be a zone's sensor or a loose stopper.
    pub fn bottle_gone() -> Self {
        StockError::SetAside.into()
    }

    /// Whether the same request may well succeed later.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::SensorDeleted | Self::ClockBehind(_))
            || self.is_postgres(postgres::Error::is_transient)
    }

    /// Whether an administrator must mend the server or our login, whatever the request was.
    pub fn is_misconfiguration(&self) -> bool {
        self.is_postgres(postgres::Error::is_misconfiguration)
    }

    /// Whether it lost a race with another transaction, and can be tried again at once.
    pub fn is_lost_race(&self) -> bool {
        matches!(self, Self::SensorDeleted) || self.is_postgres(postgres::Error::is_lost_race)
    }

    /// Turns a breach of the named constraint into a conflict that the user can understand.
    pub(super) fn on_constraint(self, name: &str, message: impl FnOnce() -> String) -> Self {
        let is_breached = self.is_postgres(|error| error.constraint() == Some(name));
        if is_breached { Self::Conflict(message()) } else { self }
    }

    fn is_postgres(&self, test: impl FnOnce(&postgres::Error) -> bool) -> bool {
        matches!(self, Self::Postgres(error) if test(error))
    }
}

/// Logs a background task's failure. An outage is logged once, where it is noticed, and not here.
pub fn log_failure(error: &Error, what: &str) {
    if error.is_transient() {
        tracing::debug!(%error, "{what}");
    } else {
        tracing::error!(%error, "{what}");
    }
}
