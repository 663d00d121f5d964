//! The pool of connections.

use std::time::Duration;

use anyhow::Context;
use sqlx::pool::PoolConnection;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection as _, PgPool, Postgres, Transaction};

use super::{Connection, Result};

/// Nearly every statement fetches rows by an array of keys. Postgres would plan those afresh each
/// time, which takes longer than running them, and compiling them takes longer still.
const SESSION: &str = "SET plan_cache_mode = force_generic_plan; SET jit = off; \
    SET random_page_cost = 1.1; SET client_min_messages = warning";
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

#[derive(Debug, Clone)]
pub struct Db(PgPool);

impl Db {
    /// Connects only when a connection is first needed.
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
            });
        Self(pool.connect_lazy_with(options.disable_statement_logging()))
    }

    /// Brings the schema up to date. Several instances may do so at once.
    pub async fn migrate(&self) -> anyhow::Result<()> {
        let mut conn = self.dedicated().await.context("cannot connect to the database")?;
        sqlx::migrate!()
            .run_direct(None, &mut conn, false)
            .await
            .context("cannot update the database's schema")?;
        Ok(conn.close().await?)
    }

    pub async fn acquire(&self) -> Result<PoolConnection<Postgres>> {
        Ok(self.0.acquire().await?)
    }

    pub async fn begin(&self) -> Result<Transaction<'static, Postgres>> {
        Ok(self.0.begin().await?)
    }

    /// A connection outside the pool, for a lock that must end when its holder does.
    pub async fn dedicated(&self) -> Result<Connection> {
        let options = self.0.connect_options();
        let connecting = tokio::time::timeout(PATIENCE * 3, options.connect());
        let mut conn = connecting.await.unwrap_or(Err(sqlx::Error::PoolTimedOut))?;
        sqlx::raw_sql(SESSION).execute(&mut conn).await?;
        Ok(conn)
    }

    pub async fn ping(&self) -> Result<()> {
        Ok(self.acquire().await?.ping().await?)
    }

    /// Closes the connections politely, if the database is there to be told.
    pub async fn close(&self) {
        let _ = tokio::time::timeout(PATIENCE, self.0.close()).await;
    }

    pub(super) fn pool(&self) -> &PgPool {
        &self.0
    }
}

/// The keys of our advisory locks.
#[derive(Debug, Clone, Copy)]
#[repr(i64)]
pub(super) enum Lock {
    /// Held while new tags are given rows.
    NewTags = 0x636F_726B_0001,
    /// Held by the one instance that keeps the cached verdicts.
    Judge,
}

impl Lock {
    /// Waits for the lock, and holds it until the transaction ends.
    pub async fn hold(self, conn: &mut Connection) -> Result<()> {
        sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(self as i64).execute(conn).await?;
        Ok(())
    }

    /// Takes the lock if it is free, and holds it until the connection closes.
    pub async fn try_keep(self, conn: &mut Connection) -> Result<bool> {
        let query = sqlx::query_scalar("SELECT pg_try_advisory_lock($1)");
        Ok(query.bind(self as i64).fetch_one(conn).await?)
    }
}
