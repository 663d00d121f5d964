//! The pool of connections, which a service drops whole when its link to Postgres is lost.

mod pulse;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection as _, PgPool, Postgres, Transaction};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

pub use pulse::Heartbeat;

use super::register::Register;
use super::{Connection, Error, Result};

pub static MIGRATIONS: Migrator = sqlx::migrate!();

/// Nearly every statement fetches rows by an array of keys. Postgres would plan those afresh each
/// time, which takes longer than running them, and compiling them takes longer still. A merge join
/// that it expects to stop early reads a whole index once a small table gains a high key. Keep-alives
/// stop a firewall from forgetting a quiet connection.
const SESSION: &str = "SET plan_cache_mode = force_generic_plan; SET jit = off; SET enable_mergejoin = off; \
    SET random_page_cost = 1.1; SET client_min_messages = warning; \
    SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3";
const CONNECTIONS: u32 = 16;
/// How long a caller waits for a connection before the database counts as away.
const PATIENCE: Duration = Duration::from_secs(3);
/// A connection used this recently is trusted without a round trip.
const FRESH: Duration = Duration::from_millis(500);

/// The error never quotes the URL, which may hold a password.
pub fn connect_options(url: &str) -> anyhow::Result<PgConnectOptions> {
    let is_postgres = url.starts_with("postgres://") || url.starts_with("postgresql://");
    anyhow::ensure!(is_postgres, "it must start with postgres://");
    Ok(url.parse()?)
}

/// Fails if `work` takes longer than `limit`, as it would on a connection that has gone silent.
pub async fn with_timeout<T>(limit: Duration, work: impl Future<Output = Result<T>>) -> Result<T> {
    timeout(limit, work).await.unwrap_or(Err(Error::Silent(limit)))
}

#[derive(Debug, Clone, Default)]
pub struct Db {
    /// `None` while the database is away.
    pool: watch::Sender<Option<PgPool>>,
    lost: Arc<Notify>,
    pub(super) register: Arc<Register>,
}

impl Db {
    /// Connects only when a connection is first needed. A [`default`](Self::default) one is away
    /// until it is [`attach`](Self::attach)ed.
    pub fn new(options: PgConnectOptions) -> Self {
        let pool = PgPoolOptions::new()
            .max_connections(CONNECTIONS)
            .acquire_timeout(PATIENCE)
            .test_before_acquire(false)
            .before_acquire(|conn, meta| {
                Box::pin(async move { Ok(meta.idle_for < FRESH || conn.ping().await.is_ok()) })
            })
            .after_connect(|conn, _| {
                Box::pin(async move { sqlx::raw_sql(SESSION).execute(conn).await.map(drop) })
            })
            .connect_lazy_with(options.disable_statement_logging());
        Self { pool: watch::Sender::new(Some(pool)), ..Self::default() }
    }

    /// From now on, this and all its clones use the connections of `other`.
    pub fn attach(&self, other: &Self) {
        self.pool.send_replace(other.pool().ok());
    }

    /// Ends all work under [`unless_disconnected`](Self::unless_disconnected), and refuses more until attached again.
    pub fn detach(&self) {
        self.pool.send_replace(None);
        self.lost.notify_waiters();
    }

    pub fn is_unavailable(&self) -> bool {
        self.pool.borrow().is_none()
    }

    /// Waits until the database is not away.
    pub async fn wait_until_available(&self) {
        // It cannot fail, since we hold the sender.
        let _ = self.pool.subscribe().wait_for(Option::is_some).await;
    }

    /// Gives `work` all the time it needs, but drops it if the link is lost meanwhile.
    pub async fn unless_disconnected<T>(&self, work: impl Future<Output = T>) -> Result<T> {
        let lost = self.lost.notified();
        tokio::select! {
            biased;
            outcome = work => Ok(outcome),
            () = lost => Err(Error::Away),
        }
    }

    /// Brings the schema up to date. Several instances may do so at once.
    pub async fn migrate(&self) -> anyhow::Result<()> {
        let mut conn = self.dedicated().await.context("cannot connect to the database")?;
        match MIGRATIONS.run_direct(None, &mut conn, false).await {
            Err(MigrateError::VersionMissing(_)) => {
                bail!("the database was written by a newer Corkwatch; install that release")
            }
            outcome => outcome.context("cannot update the database's schema")?,
        }
        super::old_stays::convert(&mut conn).await.context("cannot convert the stored stays")?;
        Ok(conn.close().await?)
    }

    pub async fn acquire(&self) -> Result<PoolConnection<Postgres>> {
        Ok(self.pool()?.acquire().await?)
    }

    pub async fn begin(&self) -> Result<Transaction<'static, Postgres>> {
        Ok(self.pool()?.begin().await?)
    }

    /// A connection outside the pool: for a lock that must end when its holder does, or for work
    /// that must not queue behind requests.
    pub async fn dedicated(&self) -> Result<Connection> {
        with_timeout(PATIENCE * 3, connect(&self.pool()?.connect_options())).await
    }

    pub async fn ping(&self) -> Result<()> {
        Ok(self.acquire().await?.ping().await?)
    }

    /// Closes the connections politely, if the database is there to be told.
    pub async fn close(&self) {
        if let Ok(pool) = self.pool() {
            let _ = timeout(PATIENCE, pool.close()).await;
        }
    }

    pub(super) fn pool(&self) -> Result<PgPool> {
        self.pool.borrow().clone().ok_or(Error::Away)
    }
}

async fn connect(options: &PgConnectOptions) -> Result<Connection> {
    let mut conn = options.connect().await?;
    sqlx::raw_sql(SESSION).execute(&mut conn).await?;
    Ok(conn)
}

/// The keys of our advisory locks.
#[derive(Debug, Clone, Copy)]
#[repr(i64)]
pub(super) enum Lock {
    /// Held while new tags are given rows.
    NewTags = 0x636F_726B_0001,
    /// Held by the one instance that keeps the cached verdicts.
    Judge,
    /// Held while alerts are brought up to date.
    Alerts,
}

impl Lock {
    /// Waits for the lock, and holds it until the transaction ends.
    pub async fn hold(self, conn: &mut Connection) -> Result<()> {
        sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(self as i64).execute(conn).await?;
        Ok(())
    }

    /// Takes the lock if it is free, and holds it until the transaction ends.
    pub async fn try_hold(self, conn: &mut Connection) -> Result<bool> {
        let query = sqlx::query_scalar("SELECT pg_try_advisory_xact_lock($1)");
        Ok(query.bind(self as i64).fetch_one(conn).await?)
    }

    /// Takes the lock if it is free, and holds it until the connection closes.
    pub async fn try_keep(self, conn: &mut Connection) -> Result<bool> {
        let query = sqlx::query_scalar("SELECT pg_try_advisory_lock($1)");
        Ok(query.bind(self as i64).fetch_one(conn).await?)
    }
}
