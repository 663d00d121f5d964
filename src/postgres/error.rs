//! Failures of Postgres or of the connection to it, sorted by what the caller can do about them.

use sqlx::error::DatabaseError;

use super::citus;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the database is away")]
    Unavailable,
    #[error("the database is read-only, as a standby is")]
    ReadOnly,
    #[error("the database said nothing for {} s", .0.as_secs())]
    TimedOut(std::time::Duration),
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
            || matches!(self, Self::Unavailable | Self::ReadOnly | Self::TimedOut(_))
            || CLASSES.iter().any(|class| self.has_state(class))
            // Citus reports a worker that fails in the middle of a transaction as an internal error.
            || citus::is_installed() && self.has_state("XX000")
    }

    /// The cause of a transient failure, in words that any client may see.
    pub fn transient_cause(&self) -> &'static str {
        const BY_STATE: [(&str, &str); 7] = [
            ("25006", "the database is read-only"),
            ("40", "the request conflicted with another in the database"),
            ("53100", "the database's disk is full"),
            ("53300", "the database has too many connections"),
            ("53", "the database is short of memory or another resource"),
            ("55P03", "the database gave up waiting for a lock, at its lock_timeout"),
            ("57014", "the database cancelled the request, as it does at its statement_timeout"),
        ];
        match (self, BY_STATE.iter().find(|(state, _)| self.has_state(state))) {
            (_, Some((_, cause))) => cause,
            (Self::TimedOut(_), _) => "the database is too slow to answer",
            (Self::Database(sqlx::Error::PoolTimedOut), _) => {
                "no connection to the database became free in time"
            }
            _ => "the database cannot be reached, or cannot be written",
        }
    }

    /// Whether a text has a character that the database's encoding lacks.
    pub fn is_untranslatable(&self) -> bool {
        self.has_state("22P05")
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

    /// Whether Postgres rolled the transaction back in favour of another, as in a deadlock.
    pub fn is_lost_race(&self) -> bool {
        self.has_state("40")
    }

    /// The name of the constraint that the statement broke, if that is why it failed.
    pub fn constraint(&self) -> Option<&str> {
        self.server_error()?.constraint()
    }

    fn has_state(&self, prefix: &str) -> bool {
        let code = self.server_error().and_then(|error| error.code());
        code.is_some_and(|code| code.starts_with(prefix))
    }

    fn server_error(&self) -> Option<&dyn DatabaseError> {
        match self {
            Self::Database(error) => error.as_database_error(),
            _ => None,
        }
    }
}

/// Whether the cause is that our role lacks a privilege, or does not own what it tried to change.
pub fn is_permission_denied(error: &anyhow::Error) -> bool {
    let cause = error.root_cause().downcast_ref::<Box<dyn DatabaseError>>();
    cause.and_then(|cause| cause.code()).is_some_and(|code| code == "42501")
}
