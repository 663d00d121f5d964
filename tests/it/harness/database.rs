//! A database for one test, on a Postgres server that the tests share.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, Weak};

use sqlx::{AssertSqlSafe, PgConnection};

use super::postgres::{DATABASE, OWNER, database_setting};
use super::{Postgres, Proxy, migrate, temp_dir};

/// A static is never dropped, so this one does not own the server. The databases do, and the last
/// of them to be dropped stops it.
static SERVER: tokio::sync::Mutex<Weak<SharedServer>> = tokio::sync::Mutex::const_new(Weak::new());

struct SharedServer {
    postgres: Postgres,
    next_number: AtomicU32,
    /// The databases of tests that have ended. `drop` cannot await, so the next test deletes them.
    unused: Mutex<Vec<String>>,
}

impl SharedServer {
    async fn get_or_start() -> Arc<Self> {
        let mut shared = SERVER.lock().await;
        if let Some(server) = shared.upgrade() {
            return server;
        }
        let postgres = Postgres::start().await;
        migrate(temp_dir().path(), &postgres.setting());
        let server = Arc::new(Self { postgres, next_number: 0.into(), unused: Mutex::default() });
        *shared = Arc::downgrade(&server);
        server
    }
}

/// It has the current schema and no data. Its owner is not a superuser.
pub struct Database {
    name: String,
    server: Arc<SharedServer>,
}

impl Database {
    pub async fn create() -> Self {
        let server = SharedServer::get_or_start().await;
        let unused = std::mem::take(&mut *server.unused.lock().unwrap());
        let drops = unused.iter().map(|name| format!("DROP DATABASE {name} (FORCE)"));
        let name = format!("test_{}", server.next_number.fetch_add(1, Ordering::Relaxed));
        let copy = format!("CREATE DATABASE {name} TEMPLATE {DATABASE} OWNER {OWNER}");
        let mut conn = server.postgres.connect_to("postgres").await;
        for statement in drops.chain([copy]) {
            sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut conn).await.unwrap();
        }
        Self { name, server }
    }

    /// The line of configuration that names this database.
    pub fn setting(&self) -> String {
        database_setting(self.server.postgres.port(), &self.name)
    }

    /// Starts a proxy to the server.
    pub async fn proxy(&self) -> Proxy {
        Proxy::to(self.server.postgres.port()).await
    }

    /// The line of configuration that reaches this database through `proxy`.
    pub fn setting_via(&self, proxy: &Proxy) -> String {
        database_setting(proxy.port, &self.name)
    }

    /// Connects as the superuser.
    pub async fn connect(&self) -> PgConnection {
        self.server.postgres.connect_to(&self.name).await
    }

    /// Runs SQL as the superuser. A transaction that it leaves open lasts as long as the result.
    pub async fn sql(&self, statements: &str) -> PgConnection {
        self.server.postgres.sql_in(&self.name, statements).await
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.server.unused.lock().unwrap().push(std::mem::take(&mut self.name));
    }
}
