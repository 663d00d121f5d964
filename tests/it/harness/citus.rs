//! Databases on a Citus cluster that someone else has started. `docs/scaling.md` says what it needs.

use std::sync::atomic::{AtomicU32, Ordering};

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use sqlx::{AssertSqlSafe, ConnectOptions, PgConnection};

use super::postgres::{OWNER, database_setting};
use super::service::run_with_config;
use super::{DATABASE_PASSWORD, Postgres, eventually, temp_dir};

const URL_VARIABLE: &str = "CORKWATCH_CITUS_URL";

static NEXT_NUMBER: AtomicU32 = AtomicU32::new(0);

/// All its nodes are on 127.0.0.1, so a port names a node.
#[derive(Clone)]
pub struct Citus {
    /// The superuser's login, and a database that is on every node.
    login: PgConnectOptions,
    pub workers: Vec<u16>,
}

impl Citus {
    pub(super) fn is_named() -> bool {
        std::env::var_os(URL_VARIABLE).is_some()
    }

    /// Panics unless the variable names a cluster.
    pub async fn find() -> Self {
        let url = std::env::var(URL_VARIABLE)
            .unwrap_or_else(|_| panic!("set {URL_VARIABLE} to the coordinator of a Citus cluster"));
        let login = url.parse::<PgConnectOptions>().unwrap().ssl_mode(PgSslMode::Disable);
        assert_eq!(login.get_host(), "127.0.0.1", "the cluster must be on this machine");
        let mut conn = login.connect().await.unwrap();
        let query = sqlx::query_scalar("SELECT node_port FROM citus_get_active_worker_nodes()");
        let ports: Vec<i64> = query.fetch_all(&mut conn).await.unwrap();
        assert!(!ports.is_empty(), "the cluster has no workers");
        // Citus makes the role on the workers too. The lock is for tests that start together.
        let role = format!(
            "DO $$ BEGIN
                 PERFORM pg_advisory_xact_lock(0);
                 IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = '{OWNER}') THEN
                     CREATE ROLE {OWNER} LOGIN PASSWORD '{DATABASE_PASSWORD}';
                 END IF;
             END $$"
        );
        execute(&mut conn, &role).await;
        Self { login, workers: ports.into_iter().map(|port| port as u16).collect() }
    }

    /// Starts a server that is a worker in the databases made from now on, and that a test may kill.
    pub async fn start_worker(&mut self) -> Postgres {
        let worker = Postgres::start_with_citus(self.login.get_username()).await;
        self.workers.push(worker.port());
        worker
    }

    /// It has the extension and the workers, but no tables. Its owner is not a superuser.
    pub async fn empty_database(&self) -> CitusDatabase {
        // Citus writes a role again on the workers when a database first needs it there, and fails
        // if two databases do so at once. The grant makes that happen here for the owner.
        static ONE_AT_A_TIME: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
        let _turn = ONE_AT_A_TIME.lock().await;
        let database = self.create_database("template0").await;
        for port in self.nodes() {
            execute(&mut database.connect_to(port).await, "CREATE EXTENSION citus").await;
        }
        database
            .sql(&format!("SELECT citus_set_coordinator_host('127.0.0.1', {})", self.port()))
            .await;
        for port in &self.workers {
            database.sql(&format!("SELECT citus_add_node('127.0.0.1', {port})")).await;
        }
        database.sql(&format!("GRANT USAGE ON SCHEMA public TO {OWNER}")).await;
        database
    }

    /// It has the current schema, distributed, and no data.
    pub async fn distributed_database(&self) -> CitusDatabase {
        let database = self.empty_database().await;
        run_with_config(temp_dir().path(), &database.setting(), &["database", "distribute"])
            .unwrap();
        database
    }

    async fn create_database(&self, template: &str) -> CitusDatabase {
        let number = NEXT_NUMBER.fetch_add(1, Ordering::Relaxed);
        let name = format!("corkwatch_test_{}_{number}", std::process::id());
        self.on_every_node(&format!("CREATE DATABASE {name} TEMPLATE {template} OWNER {OWNER}"))
            .await;
        CitusDatabase { name, citus: self.clone() }
    }

    fn port(&self) -> u16 {
        self.login.get_port()
    }

    fn nodes(&self) -> impl Iterator<Item = u16> {
        [self.port()].into_iter().chain(self.workers.iter().copied())
    }

    async fn connect_to(&self, port: u16) -> sqlx::Result<PgConnection> {
        self.login.clone().port(port).database("postgres").connect().await
    }

    async fn on_every_node(&self, statement: &str) {
        for port in self.nodes() {
            execute(&mut self.connect_to(port).await.unwrap(), statement).await;
        }
    }
}

/// A database of the same name on each node. It is deleted when it is dropped.
pub struct CitusDatabase {
    pub(super) name: String,
    citus: Citus,
}

impl CitusDatabase {
    /// The coordinator's.
    pub fn port(&self) -> u16 {
        self.citus.port()
    }

    /// The line of configuration that names this database.
    pub fn setting(&self) -> String {
        self.setting_on(self.port())
    }

    /// The same, on any node.
    pub fn setting_on(&self, port: u16) -> String {
        database_setting(port, &self.name)
    }

    /// Connects to a node as the superuser.
    pub async fn connect_to(&self, port: u16) -> PgConnection {
        self.citus.login.clone().port(port).database(&self.name).connect().await.unwrap()
    }

    /// Runs SQL on the coordinator as the superuser. A transaction that it leaves open lasts as long
    /// as the result.
    pub async fn sql(&self, statements: &str) -> PgConnection {
        let mut conn = self.connect_to(self.port()).await;
        execute(&mut conn, statements).await;
        conn
    }

    /// Ends its sessions, Citus's own among them, and refuses new ones, so that it can be copied.
    pub(super) async fn close(&self) {
        let name = &self.name;
        self.citus.on_every_node(&format!("ALTER DATABASE {name} ALLOW_CONNECTIONS false")).await;
        for port in self.citus.nodes() {
            let mut conn = self.citus.connect_to(port).await.unwrap();
            eventually("the template's sessions to end", async || {
                let end =
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1";
                let ended = sqlx::query(end).bind(name).fetch_all(&mut conn).await.unwrap();
                ended.is_empty().then_some(())
            })
            .await;
        }
    }

    pub(super) async fn copy(&self) -> Self {
        self.citus.create_database(&self.name).await
    }

    async fn delete(&self) {
        for port in self.citus.nodes() {
            let statement = AssertSqlSafe(format!("DROP DATABASE {} (FORCE)", self.name));
            let deleted = async {
                sqlx::raw_sql(statement).execute(&mut self.citus.connect_to(port).await?).await
            };
            if let Err(error) = deleted.await {
                eprintln!("cannot delete {} on port {port}: {error}", self.name);
            }
        }
    }
}

impl Drop for CitusDatabase {
    fn drop(&mut self) {
        // `drop` cannot await, and a runtime cannot be started on a thread that runs one.
        let delete = || tokio::runtime::Runtime::new().unwrap().block_on(self.delete());
        std::thread::scope(|scope| _ = scope.spawn(delete));
    }
}

pub async fn execute(conn: &mut PgConnection, statements: &str) {
    sqlx::raw_sql(AssertSqlSafe(statements)).execute(conn).await.unwrap();
}
