//! A connection that asks Postgres something each second, so that both ends can tell a broken network
//! from a slow statement.
//!
//! When the heartbeat gets no answer, the service drops its pool. Postgres would not notice that for
//! hours, and would keep the pool's locks. So a pool's sessions and its heartbeat carry one number
//! in their `application_name`. Postgres ends a heartbeat that goes idle, and every other heartbeat
//! ends the sessions whose own heartbeat is gone.

use std::pin::pin;
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use tokio::time::{sleep, timeout};

use super::pool::connect;
use super::{Connection, Db, Error, Result};

const BEAT_INTERVAL: Duration = Duration::from_secs(1);
const MAX_MISSED_BEATS: u32 = 5;

#[derive(Debug)]
pub struct Heartbeat(Connection);

impl Heartbeat {
    /// Makes a new pool with its heartbeat. The pool's connections last only while
    /// [`run`](Self::run) does.
    pub async fn start(options: &PgConnectOptions) -> Result<(Self, Db)> {
        let number = fastrand::u64(..);
        // Instances of other releases look for these names: `pulse` for a heartbeat, and `link` for
        // a session of its pool.
        let named = |part| {
            let name = format!("corkwatch {part} {number:016x}");
            options.clone().application_name(&name).disable_statement_logging()
        };
        let conn = wait_for_answer(async {
            let mut conn = connect(&named("pulse")).await?;
            sqlx::query!("SET idle_session_timeout = '15s'").execute(&mut conn).await?;
            require_writable(&mut conn).await?;
            Ok(conn)
        });
        Ok((Self(conn.await?), Db::new(named("link"))))
    }

    /// Returns when Postgres stops answering or turns read-only, with the cause.
    pub async fn run(mut self) -> Error {
        loop {
            if let Err(error) = wait_for_answer(self.beat()).await {
                return error;
            }
            sleep(BEAT_INTERVAL).await;
        }
    }

    /// Whether any service has a heartbeat on this database.
    pub async fn is_any_running(conn: &mut Connection) -> Result<bool> {
        let query = sqlx::query_scalar!(
            r#"SELECT EXISTS (SELECT FROM pg_stat_activity
                 WHERE datname = current_database() AND application_name LIKE 'corkwatch pulse %') AS "exists!""#
        );
        Ok(query.fetch_one(conn).await?)
    }

    async fn beat(&mut self) -> Result<()> {
        require_writable(&mut self.0).await?;
        self.end_orphaned_sessions().await
    }

    /// Spares a session that is so new that its heartbeat might not be listed yet.
    async fn end_orphaned_sessions(&mut self) -> Result<()> {
        sqlx::query!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
             WHERE datname = current_database() AND usename = session_user
                 AND application_name LIKE 'corkwatch link %' AND backend_start < now() - interval '5 seconds'
                 AND replace(application_name, 'link', 'pulse') <> ALL (SELECT application_name FROM pg_stat_activity
                     WHERE application_name LIKE 'corkwatch pulse %')"
        )
        .fetch_all(&mut self.0)
        .await?;
        Ok(())
    }
}

/// After a failover, the old server may go on answering as a standby. Only a new connection finds the
/// new one.
async fn require_writable(conn: &mut Connection) -> Result<()> {
    let query = sqlx::query_scalar!(
        r#"SELECT current_setting('transaction_read_only')::boolean AS "is_read_only!""#
    );
    if query.fetch_one(conn).await? { Err(Error::ReadOnly) } else { Ok(()) }
}

/// Waits one interval at a time rather than with one long timeout. If our own process is paused,
/// that then counts as one missed beat however long it lasts.
async fn wait_for_answer<T>(statement: impl Future<Output = Result<T>>) -> Result<T> {
    let mut statement = pin!(statement);
    for _ in 0..MAX_MISSED_BEATS {
        if let Ok(answer) = timeout(BEAT_INTERVAL, &mut statement).await {
            return answer;
        }
    }
    Err(Error::TimedOut(BEAT_INTERVAL * MAX_MISSED_BEATS))
}
