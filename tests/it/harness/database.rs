//! A database for one test, on a Postgres server that the tests share, or on the Citus cluster if
//! `CORKWATCH_CITUS_URL` names one.

use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, Weak};

use sqlx::PgConnection;

use super::postgres::{DATABASE, OWNER, database_setting};
use super::{Citus, CitusDatabase, Postgres, Proxy, execute, migrate, temp_dir};

/// A static is never dropped, so these do not own what they share. The databases do, and the last
/// of them to be dropped stops the server or deletes the template.
static SERVER: tokio::sync::Mutex<Weak<SharedServer>> = tokio::sync::Mutex::const_new(Weak::new());
static CITUS_TEMPLATE: tokio::sync::Mutex<Weak<CitusDatabase>> =
    tokio::sync::Mutex::const_new(Weak::new());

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

async fn citus_template() -> Arc<CitusDatabase> {
    let mut shared = CITUS_TEMPLATE.lock().await;
    if let Some(template) = shared.upgrade() {
        return template;
    }
    let template = Arc::new(Citus::find().await.distributed_database().await);
    template.close().await;
    *shared = Arc::downgrade(&template);
    template
}

/// It has the current schema and no data. Its owner is not a superuser.
pub struct Database {
    name: String,
    host: Host,
}

enum Host {
    Postgres(Arc<SharedServer>),
    Citus { copy: Box<CitusDatabase>, _template: Arc<CitusDatabase> },
}

impl Database {
    pub async fn create() -> Self {
        if Citus::is_named() {
            let template = citus_template().await;
            let copy = Box::new(template.copy().await);
            return Self {
                name: copy.name.clone(),
                host: Host::Citus { copy, _template: template },
            };
        }
        let server = SharedServer::get_or_start().await;
        let unused = std::mem::take(&mut *server.unused.lock().unwrap());
        let drops = unused.iter().map(|name| format!("DROP DATABASE {name} (FORCE)"));
        let name = format!("test_{}", server.next_number.fetch_add(1, Ordering::Relaxed));
        let copy = format!("CREATE DATABASE {name} TEMPLATE {DATABASE} OWNER {OWNER}");
        let mut conn = server.postgres.connect_to("postgres").await;
        for statement in drops.chain([copy]) {
            execute(&mut conn, &statement).await;
        }
        Self { name, host: Host::Postgres(server) }
    }

    /// The line of configuration that names this database.
    pub fn setting(&self) -> String {
        self.setting_on(self.port())
    }

    /// Starts a proxy to the server.
    pub async fn proxy(&self) -> Proxy {
        Proxy::to(self.port()).await
    }

    /// The line of configuration that reaches this database through `proxy`.
    pub fn setting_via(&self, proxy: &Proxy) -> String {
        self.setting_on(proxy.port)
    }

    /// Connects as the superuser.
    pub async fn connect(&self) -> PgConnection {
        match &self.host {
            Host::Postgres(server) => server.postgres.connect_to(&self.name).await,
            Host::Citus { copy, .. } => copy.connect_to(copy.port()).await,
        }
    }

    /// Runs SQL as the superuser. A transaction that it leaves open lasts as long as the result.
    pub async fn sql(&self, statements: &str) -> PgConnection {
        let mut conn = self.connect().await;
        execute(&mut conn, statements).await;
        conn
    }

    fn setting_on(&self, port: u16) -> String {
        match &self.host {
            Host::Postgres(_) => database_setting(port, &self.name),
            Host::Citus { copy, .. } => copy.setting_on(port),
        }
    }

    fn port(&self) -> u16 {
        match &self.host {
            Host::Postgres(server) => server.postgres.port(),
            Host::Citus { copy, .. } => copy.port(),
        }
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        if let Host::Postgres(server) = &self.host {
            server.unused.lock().unwrap().push(std::mem::take(&mut self.name));
        }
    }
}
