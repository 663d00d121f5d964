//! An outside Postgres, on a loopback port and with a password.

use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;
use nix::unistd::{User, geteuid};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tempfile::TempDir;

use super::{Process, eventually, free_port, temp_dir};

pub const DATABASE_PASSWORD: &str = "hunter2";

pub struct Postgres {
    pub port: u16,
    process: Process,
    folder: TempDir,
}

impl Postgres {
    /// It has a database `wine`, whose owner is no superuser.
    pub async fn start() -> Self {
        let folder = temp_dir();
        let port = free_port();
        chown(&folder, account().map(|user| user.uid.as_raw()), None).unwrap();
        let init = ["-Uadmin", "-EUTF8", "--locale=C", "--no-sync", "-Atrust"];
        let made = program("initdb", &folder).args(init).output().unwrap();
        assert!(made.status.success(), "{made:?}");
        // SCRAM takes seconds in an unoptimised build.
        let rules = "host all admin 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 password";
        std::fs::write(folder.path().join("data/pg_hba.conf"), rules).unwrap();
        let process = run(&folder, port).await;
        let mut admin = PgConnection::connect(&admin_url(port, "postgres")).await.unwrap();
        let role = format!("CREATE ROLE cellar LOGIN PASSWORD '{DATABASE_PASSWORD}'");
        for statement in [&*role, "CREATE DATABASE wine OWNER cellar"] {
            sqlx::raw_sql(AssertSqlSafe(statement)).execute(&mut admin).await.unwrap();
        }
        Self { port, process, folder }
    }

    /// A line of configuration, for this server as it is reached at `port`.
    pub fn setting(port: u16) -> String {
        format!("database_url = 'postgres://cellar:{DATABASE_PASSWORD}@127.0.0.1:{port}/wine'\n")
    }

    /// Runs SQL as the superuser. A transaction that it leaves open lasts as long as the result.
    pub async fn sql(&self, statements: &str) -> PgConnection {
        let mut conn = PgConnection::connect(&admin_url(self.port, "wine")).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(statements)).execute(&mut conn).await.unwrap();
        conn
    }

    pub fn kill(&mut self) {
        self.process.end(Signal::SIGKILL);
    }

    /// Starts it again, after stopping it if it still runs.
    pub async fn restart(&mut self) {
        self.process.end(Signal::SIGINT);
        self.process = run(&self.folder, self.port).await;
    }

    /// Turns TLS on, with a new certificate for `localhost`. Returns its authority's certificate.
    pub async fn enable_tls(&mut self) -> PathBuf {
        let data = self.folder.path().join("data");
        for arguments in [
            "-subj /CN=authority -keyout ca.key -out ca.crt",
            "-subj /CN=localhost -keyout server.key -out server.crt -CA ca.crt -CAkey ca.key \
             -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE",
        ] {
            let request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1";
            let mut openssl = Command::new("openssl");
            openssl.args(request.split(' ')).args(arguments.split_whitespace()).current_dir(&data);
            let made = openssl.output().expect("this test needs openssl");
            assert!(made.status.success(), "{made:?}");
        }
        chown(data.join("server.key"), account().map(|user| user.uid.as_raw()), None).unwrap();
        self.sql("ALTER SYSTEM SET ssl = on").await;
        let rules = "host all admin 127.0.0.1/32 trust\nhostssl all all 127.0.0.1/32 password";
        std::fs::write(data.join("pg_hba.conf"), rules).unwrap();
        self.restart().await;
        data.join("ca.crt")
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // SIGTERM would wait for clients.
        self.process.end(Signal::SIGQUIT);
    }
}

fn admin_url(port: u16, database: &str) -> String {
    format!("postgres://admin@127.0.0.1:{port}/{database}?sslmode=disable")
}

/// After a crash it refuses to start until the last of its old processes has gone.
async fn run(folder: &TempDir, port: u16) -> Process {
    let spawn = || {
        let mut postgres = program("postgres", folder);
        postgres.args(["-F", "-h127.0.0.1", "-k", "", &format!("-p{port}")]);
        Process::spawn(postgres)
    };
    let mut process = spawn();
    eventually("Postgres", async || {
        if process.has_exited() {
            process = spawn();
        }
        process.output().contains("ready to accept connections").then_some(())
    })
    .await;
    process
}

/// Postgres refuses to run as root.
fn account() -> Option<User> {
    geteuid().is_root().then(|| User::from_name("nobody").unwrap().unwrap())
}

fn program(name: &str, folder: &TempDir) -> Command {
    let packaged = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
    let packaged = packaged.map(|version| version.unwrap().path().join("bin").join(name));
    let mut command =
        Command::new(packaged.filter(|path| path.exists()).max().unwrap_or(name.into()));
    command.arg("-D").arg(folder.path().join("data")).current_dir(folder);
    if let Some(user) = account() {
        command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
    }
    command
}
