//! A Postgres server on a loopback port, which asks the service for a password.
//!
//! Only a test that stops or reconfigures the server starts one of its own. Others take a
//! [`Database`](super::Database) on the shared one.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use nix::unistd::geteuid;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;

use super::{Process, ReservedPort, eventually, migrate, temp_dir};

pub const DATABASE_PASSWORD: &str = "hunter2";
pub(super) const DATABASE: &str = "wine";
pub(super) const OWNER: &str = "cellar";
const SUPERUSER: &str = "corkwatch";
const NEW_KEY: &str = "-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
const READY_MESSAGE: &str = "ready to accept connections";

const SETTINGS: [&str; 8] = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    // Tests kill processes but never the machine, so nothing needs to reach the disk.
    "fsync=off",
    "full_page_writes=off",
    // Each service may open about 20.
    "max_connections=1000",
    "log_checkpoints=off",
    // By default a server that is killed leaves files in /dev/shm. This keeps them in its own folder.
    "dynamic_shared_memory_type=mmap",
    // Checking a password against a SCRAM hash would be a large part of each connection's cost.
    "password_encryption=md5",
];

pub struct Postgres {
    process: Process,
    port: ReservedPort,
    folder: TempDir,
}

impl Postgres {
    /// It has an empty database `wine`, whose owner is not a superuser.
    pub async fn start() -> Self {
        let folder = temp_dir();
        // The product creates the cluster, because it can find Postgres's programs or download them.
        migrate(folder.path(), "");
        // Under root, Postgres runs as another user, who must be able to reach the cluster.
        fs::set_permissions(folder.path().join("data"), PermissionsExt::from_mode(0o755)).unwrap();
        let cluster = cluster_in(&folder);
        allow_clients(&cluster, "host");
        let port = ReservedPort::any();
        let mut process = spawn(&cluster, port.number());
        process.wait_for(READY_MESSAGE).await;
        let postgres = Self { process, port, folder };
        let role = format!("CREATE ROLE {OWNER} LOGIN PASSWORD '{DATABASE_PASSWORD}'");
        postgres.sql_in("postgres", &role).await;
        postgres.sql_in("postgres", &format!("CREATE DATABASE {DATABASE} OWNER {OWNER}")).await;
        postgres
    }

    /// A server that can be a Citus worker. It trusts every client, and `superuser` is one.
    pub(super) async fn start_with_citus(superuser: &str) -> Self {
        let mut postgres = Self::start().await;
        for statement in [
            "ALTER SYSTEM SET shared_preload_libraries = citus",
            "ALTER SYSTEM SET max_prepared_transactions = 100",
            &format!("CREATE ROLE \"{superuser}\" SUPERUSER LOGIN"),
        ] {
            postgres.sql_in("postgres", statement).await;
        }
        let rules = "host all all 127.0.0.1/32 trust";
        fs::write(cluster_in(&postgres.folder).join("pg_hba.conf"), rules).unwrap();
        postgres.restart().await;
        postgres
    }

    pub fn port(&self) -> u16 {
        self.port.number()
    }

    /// The line of configuration that names the database `wine`.
    pub fn setting(&self) -> String {
        database_setting(self.port(), DATABASE)
    }

    /// Connects to the database `wine` as the superuser.
    pub async fn connect(&self) -> PgConnection {
        self.connect_to(DATABASE).await
    }

    pub(super) async fn connect_to(&self, database: &str) -> PgConnection {
        let port = self.port();
        let url = format!("postgres://{SUPERUSER}@127.0.0.1:{port}/{database}?sslmode=disable");
        PgConnection::connect(&url).await.unwrap()
    }

    async fn sql_in(&self, database: &str, statements: &str) -> PgConnection {
        let mut conn = self.connect_to(database).await;
        sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut conn).await.unwrap();
        conn
    }

    pub fn kill(&mut self) {
        self.process.end(Signal::SIGKILL);
    }

    /// Starts it again, after stopping it if it still runs.
    pub async fn restart(&mut self) {
        self.process.end(Signal::SIGINT);
        // After a crash it refuses to start until all its old processes have gone.
        eventually("Postgres", async || {
            if self.process.has_exited() {
                self.process = spawn(&cluster_in(&self.folder), self.port());
            }
            self.process.output().contains(READY_MESSAGE).then_some(())
        })
        .await;
    }

    /// Turns TLS on, with a new certificate for `localhost`. Returns its authority's certificate.
    pub async fn enable_tls(&mut self) -> PathBuf {
        let cluster = cluster_in(&self.folder);
        for arguments in [
            "-subj /CN=authority -keyout ca.key -out ca.crt",
            "-subj /CN=localhost -keyout server.key -out server.crt -CA ca.crt -CAkey ca.key \
             -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
        ] {
            openssl(&cluster, &format!("req -x509 {NEW_KEY} {arguments}"));
        }
        self.require_tls().await;
        cluster.join("ca.crt")
    }

    /// The same with a certificate of X.509 version 1, as Citus makes for itself.
    pub async fn enable_tls_with_first_version_certificate(&mut self) -> PathBuf {
        let cluster = cluster_in(&self.folder);
        let request = format!("req -new {NEW_KEY} -subj /CN=localhost -keyout server.key");
        // OpenSSL 3.2 and later make version 3 unless told otherwise, and earlier ones version 1.
        if openssl(&cluster, "req -help").contains("-x509v1") {
            openssl(&cluster, &format!("{request} -x509v1 -config /dev/null -out server.crt"));
        } else {
            openssl(&cluster, &format!("{request} -out server.csr"));
            openssl(&cluster, "x509 -req -in server.csr -signkey server.key -out server.crt");
        }
        assert!(openssl(&cluster, "x509 -in server.crt -text").contains("Version: 1 "));
        self.require_tls().await;
        cluster.join("server.crt")
    }

    async fn require_tls(&mut self) {
        let cluster = cluster_in(&self.folder);
        let owner = cluster.metadata().unwrap().uid();
        chown(cluster.join("server.key"), Some(owner), None).unwrap();
        self.sql_in("postgres", "ALTER SYSTEM SET ssl = on").await;
        allow_clients(&cluster, "hostssl");
        self.restart().await;
    }

    /// Starts it again as a standby, which `pg_promote()` makes a primary.
    pub async fn restart_as_standby(&mut self) {
        self.process.end(Signal::SIGINT);
        fs::write(cluster_in(&self.folder).join("standby.signal"), "").unwrap();
        self.process = spawn(&cluster_in(&self.folder), self.port());
        self.process.wait_for("ready to accept read").await;
    }
}

/// Returns all that it prints.
fn openssl(folder: &Path, arguments: &str) -> String {
    let mut openssl = Command::new("openssl");
    openssl.args(arguments.split_whitespace()).current_dir(folder);
    let done = openssl.output().expect("this test needs openssl");
    assert!(done.status.success(), "{done:?}");
    String::from_utf8([done.stdout, done.stderr].concat()).unwrap()
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // SIGTERM would wait for clients.
        self.process.end(Signal::SIGQUIT);
    }
}

pub(super) fn database_setting(port: u16, database: &str) -> String {
    format!("database_url = 'postgres://{OWNER}:{DATABASE_PASSWORD}@127.0.0.1:{port}/{database}'\n")
}

fn cluster_in(folder: &TempDir) -> PathBuf {
    folder.path().join("data/postgres")
}

/// Lets the superuser in freely, and others by password over this type of connection. The password
/// is sent plainly, because SCRAM takes seconds in an unoptimised build.
fn allow_clients(cluster: &Path, connection_type: &str) {
    let rules = format!(
        "host all {SUPERUSER} 127.0.0.1/32 trust\n{connection_type} all all 127.0.0.1/32 password"
    );
    fs::write(cluster.join("pg_hba.conf"), rules).unwrap();
}

fn spawn(cluster: &Path, port: u16) -> Process {
    let mut postgres = Command::new(last_program(cluster));
    postgres.arg("-D").arg(cluster).arg(format!("-p{port}")).current_dir("/");
    postgres.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
    // Postgres refuses to run as root.
    if geteuid().is_root() {
        let owner = cluster.metadata().unwrap();
        postgres.uid(owner.uid()).gid(owner.gid());
    }
    Process::spawn(postgres)
}

/// The `postgres` that last ran this cluster. It records its path, and then its quoted arguments.
fn last_program(cluster: &Path) -> PathBuf {
    let command_line = fs::read_to_string(cluster.join("postmaster.opts")).unwrap();
    command_line.split_once(" \"").unwrap().0.into()
}
