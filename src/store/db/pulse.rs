//! A heartbeat, which tells a silent link from a slow statement at both of its ends.
//!
//! We give a link up when its pulse gets no answer. Postgres would go on holding that link's locks
//! for hours, so every session carries its link's number, Postgres ends a pulse that stops, and each
//! beat of any other pulse ends the sessions that are left without one.

use std::pin::pin;
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use tokio::time::{sleep, timeout};

use super::{Db, connect};
use crate::store::{Connection, Error, Result};

const BEAT: Duration = Duration::from_secs(1);
const MISSED_BEATS: u32 = 5;

/// A session is spared while it is so new that its pulse might not be listed yet.
const END_ORPHANS: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = session_user
        AND application_name LIKE 'corkwatch link %' AND backend_start < now() - interval '5 seconds'
        AND replace(application_name, 'link', 'pulse') <> ALL (SELECT application_name FROM pg_stat_activity
            WHERE application_name LIKE 'corkwatch pulse %')";

#[derive(Debug)]
pub struct Heartbeat(Connection);

impl Heartbeat {
    /// Starts a new link. Its connections last only while [`beat`](Self::beat) runs.
    pub async fn start(options: &PgConnectOptions) -> Result<(Self, Db)> {
        let number = fastrand::u64(..);
        let named = |part| {
            let name = format!("corkwatch {part} {number:016x}");
            options.clone().application_name(&name).disable_statement_logging()
        };
        let conn = answered(async {
            let mut conn = connect(&named("pulse")).await?;
            sqlx::query("SET idle_session_timeout = '15s'").execute(&mut conn).await?;
            Ok(conn)
        });
        Ok((Self(conn.await?), Db::new(named("link"))))
    }

    /// Returns when the link is lost, with the cause.
    pub async fn beat(mut self) -> Error {
        loop {
            let beat = async { Ok(sqlx::query(END_ORPHANS).execute(&mut self.0).await?) };
            if let Err(error) = answered(beat).await {
                return error;
            }
            sleep(BEAT).await;
        }
    }

    /// Whether any service has a link to this database.
    pub async fn is_felt(conn: &mut Connection) -> Result<bool> {
        let query = sqlx::query_scalar(
            "SELECT EXISTS (SELECT FROM pg_stat_activity
                 WHERE datname = current_database() AND application_name LIKE 'corkwatch pulse %')",
        );
        Ok(query.fetch_one(conn).await?)
    }
}

/// Waits beat by beat, so that a stall of our own counts as one beat however long it lasts.
async fn answered<T>(question: impl Future<Output = Result<T>>) -> Result<T> {
    let mut question = pin!(question);
    for _ in 0..MISSED_BEATS {
        if let Ok(answer) = timeout(BEAT, &mut question).await {
            return answer;
        }
    }
    Err(Error::Silent(BEAT * MISSED_BEATS))
}
