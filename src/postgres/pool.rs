//! The pool of connections. A service drops the whole pool when it loses Postgres, and makes a new
//! one when Postgres is back.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use sqlx::migrate::MigrateError;
use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use sqlx::{ConnectOptions, Connection as _, PgPool};
use tokio::sync::{Notify, watch};
use tokio::time::timeout;

use super::{Connection, Error, MIGRATIONS, PooledConnection, Result, Transaction, citus};

const MAX_CONNECTIONS: u32 = 16;
/// How long a caller waits while all connections are busy. An outage ends the wait sooner, since the
/// heartbeat notices that.
const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(30);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(9);
/// A pooled connection that has been idle for longer than this is tested before it is used.
const MAX_UNTESTED_IDLE: Duration = Duration::from_millis(500);

/// Fails if `work` takes longer than `limit`, as it would on a connection that has stopped answering.
pub async fn with_timeout<T, E: From<Error>>(
    limit: Duration,
    work: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    timeout(limit, work).await.unwrap_or_else(|_| Err(Error::TimedOut(limit).into()))
}

/// A handle to the database. Clones share one pool.
#[derive(Debug, Clone, Default)]
pub struct Db {
    /// `None` while the database is unavailable.
    pool: watch::Sender<Option<PgPool>>,
    detached: Arc<Notify>,
}

impl Db {
    /// Connects only when a connection is first needed. A [`default`](Self::default) handle is
    /// unavailable until it is [`attach`](Self::attach)ed.
    pub fn new(options: PgConnectOptions) -> Self {
        let pool = PgPoolOptions::new()
            .max_connections(MAX_CONNECTIONS)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .test_before_acquire(false)
            .before_acquire(|conn, meta| {
                let is_fresh = meta.idle_for < MAX_UNTESTED_IDLE;
                Box::pin(async move { Ok(is_fresh || conn.ping().await.is_ok()) })
            })
            .after_connect(|conn, _| Box::pin(configure_session(conn)))
            .connect_lazy_with(options.disable_statement_logging());
        Self { pool: watch::Sender::new(Some(pool)), ..Self::default() }
    }

    /// From now on, this handle and all its clones use the connections of `other`.
    pub fn attach(&self, other: &Self) {
        self.pool.send_replace(other.pool().ok());
    }

    /// Ends all work under [`unless_disconnected`](Self::unless_disconnected), and refuses new work
    /// until the handle is attached again.
    pub fn detach(&self) {
        self.pool.send_replace(None);
        self.detached.notify_waiters();
    }

    pub fn is_unavailable(&self) -> bool {
        self.pool.borrow().is_none()
    }

    pub async fn wait_until_available(&self) {
        // Waiting fails only if the sender is dropped, and we hold it.
        let _ = self.pool.subscribe().wait_for(Option::is_some).await;
    }

    /// Gives `work` all the time it needs, but drops it if the handle is detached meanwhile.
    pub fn unless_disconnected<T, E: From<Error>>(
        &self,
        work: impl Future<Output = Result<T, E>>,
    ) -> impl Future<Output = Result<T, E>> {
        // Boxed, because each wrapper would otherwise double the future's size on the stack.
        let work = Box::pin(work);
        async move {
            let detached = self.detached.notified();
            tokio::select! {
                biased;
                outcome = work => outcome,
                () = detached => Err(Error::Unavailable.into()),
            }
        }
    }

    /// Brings the schema up to date. Several instances may do so at once.
    pub async fn migrate(&self) -> anyhow::Result<()> {
        let mut conn = self.dedicated().await.context("cannot connect to the database")?;
        check_encoding(&mut conn).await?;
        citus::prepare_to_migrate(&mut conn).await?;
        match MIGRATIONS.run_direct(None, &mut conn, false).await {
            Err(MigrateError::VersionMissing(_)) => {
                bail!("the database was written by a newer Corkwatch; install that release")
            }
            outcome => outcome.context("cannot update the database's schema")?,
        }
        Ok(conn.close().await?)
    }

    pub async fn acquire(&self) -> Result<PooledConnection> {
        self.unless_disconnected(async { Ok(self.pool()?.acquire().await?) }).await
    }

    pub async fn begin(&self) -> Result<Transaction<'static>> {
        self.unless_disconnected(async { Ok(self.pool()?.begin().await?) }).await
    }

    /// A connection outside the pool: for a lock that must end when its holder does, or for work
    /// that must not queue behind requests.
    pub async fn dedicated(&self) -> Result<Connection> {
        with_timeout(CONNECT_TIMEOUT, connect(&self.pool()?.connect_options())).await
    }

    /// A pooled connection for `LISTEN`.
    pub async fn listener(&self) -> Result<PgListener> {
        Ok(PgListener::connect_with(&self.pool()?).await?)
    }

    pub async fn ping(&self) -> Result<()> {
        Ok(self.acquire().await?.ping().await?)
    }

    /// Tells Postgres that the pool's connections are closing, if it can be reached.
    pub async fn close(&self) {
        if let Ok(pool) = self.pool() {
            let _ = timeout(CLOSE_TIMEOUT, pool.close()).await;
        }
    }

    fn pool(&self) -> Result<PgPool> {
        self.pool.borrow().clone().ok_or(Error::Unavailable)
    }
}

/// Refuses an empty database that could not hold every name. One that has our data must still open.
async fn check_encoding(conn: &mut Connection) -> anyhow::Result<()> {
    let query = sqlx::query!(
        r#"SELECT current_setting('server_encoding') AS "encoding!", to_regclass('bottles') IS NULL AS "is_empty!""#
    );
    let database = query.fetch_one(conn).await.map_err(Error::from)?;
    // SQL_ASCII stores any bytes as they come.
    if matches!(&*database.encoding, "UTF8" | "SQL_ASCII") {
        return Ok(());
    }
    let fault = format!("the database's encoding, {}, cannot hold every name", database.encoding);
    let command = "CREATE DATABASE NAME ENCODING 'UTF8' TEMPLATE template0";
    ensure!(!database.is_empty, "{fault}; make another with {command}");
    tracing::warn!("{fault}; make another with {command}, and restore a backup into it");
    Ok(())
}

pub(super) async fn connect(options: &PgConnectOptions) -> Result<Connection> {
    let mut conn = options.connect().await?;
    configure_session(&mut conn).await?;
    Ok(conn)
}

/// Nearly every statement of ours fetches rows by an array of keys. By default Postgres would plan
/// each of them at every run, which takes longer than running it, and JIT-compile some, which takes
/// longer still. Merge joins are off because one that is expected to stop early reads a whole index
/// once a small table gains a high key. Keep-alives stop a firewall from dropping an idle connection.
/// We take a lock and then read what its last holder wrote, which only `read committed` allows.
async fn configure_session(conn: &mut Connection) -> sqlx::Result<()> {
    let settings = "SET plan_cache_mode = force_generic_plan; SET jit = off; SET enable_mergejoin = off; \
        SET random_page_cost = 1.1; SET client_min_messages = warning; \
        SET default_transaction_isolation = 'read committed'; \
        SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3";
    sqlx::Executor::execute(&mut *conn, settings).await?;
    citus::configure_session(conn).await
}
