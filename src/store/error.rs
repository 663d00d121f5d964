//! What can go wrong in the store, sorted by what the caller can do about it.

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The messages of the first three are written for the user who asked.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    NotFound(String),
    /// The request is sound, but not in the present state of things.
    #[error("{0}")]
    Conflict(String),
    #[error("{0}")]
    Invalid(String),
    #[error("a bottle was deleted while its samples were being stored")]
    Overtaken,
    #[error("stored data cannot be read: {0}")]
    Corrupt(String),
    #[error("the database is away")]
    Away,
    #[error("the database said nothing for {} s", .0.as_secs())]
    Silent(std::time::Duration),
    #[error(transparent)]
    Database(#[from] sqlx::Error),
}

impl Error {
    /// Whether the same request may well succeed later.
    pub fn is_transient(&self) -> bool {
        use sqlx::Error::{Io, PoolClosed, PoolTimedOut, Protocol, Tls};
        // Appendix A of the Postgres manual: connection, read-only standby, rollback, resources,
        // lock not available, operator intervention, and system error.
        const CLASSES: [&str; 7] = ["08", "25006", "40", "53", "55P03", "57", "58"];
        matches!(self, Self::Database(Io(_) | Tls(_) | Protocol(_) | PoolTimedOut | PoolClosed))
            || matches!(self, Self::Away | Self::Silent(_) | Self::Overtaken)
            || CLASSES.iter().any(|class| self.has_state(class))
    }

    /// Whether an administrator must mend the server or our login, whatever the request was.
    pub fn is_misconfiguration(&self) -> bool {
        // Login, no such database, no such schema, privileges, and no such table.
        const CLASSES: [&str; 5] = ["28", "3D", "3F", "42501", "42P01"];
        match self {
            Self::Database(sqlx::Error::Tls(_) | sqlx::Error::Configuration(_)) => true,
            // How rustls reports a certificate that it does not trust.
            Self::Database(sqlx::Error::Io(error)) => {
                error.kind() == std::io::ErrorKind::InvalidData
            }
            _ => CLASSES.iter().any(|class| self.has_state(class)),
        }
    }

    /// Whether it lost a race with another transaction, and can be tried again at once.
    pub fn is_lost_race(&self) -> bool {
        matches!(self, Self::Overtaken) || self.has_state("40")
    }

    /// Turns a breach of the named constraint into a conflict that the user can understand.
    pub fn on_constraint(self, name: &str, message: impl FnOnce() -> String) -> Self {
        match self.refusal().and_then(|refusal| refusal.constraint()) {
            Some(constraint) if constraint == name => Self::Conflict(message()),
            _ => self,
        }
    }

    fn has_state(&self, prefix: &str) -> bool {
        self.refusal()
            .and_then(|refusal| refusal.code())
            .is_some_and(|code| code.starts_with(prefix))
    }

    fn refusal(&self) -> Option<&dyn sqlx::error::DatabaseError> {
        match self {
            Self::Database(error) => error.as_database_error(),
            _ => None,
        }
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
