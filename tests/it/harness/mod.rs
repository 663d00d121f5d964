//! Runs the real binary, with a private Postgres of its own, and talks to it as a client would.

mod client;
mod data;
mod postgres;
mod process;
mod proxy;
mod rack;
mod session;
mod simulation;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

pub use client::{Answer, Client};
pub use data::*;
pub use postgres::{DATABASE_PASSWORD, Postgres};
pub use process::{Process, corkwatch};
pub use proxy::{Proxy, free_port};
pub use rack::{Rack, WINDOW, now, wait_for_windows};
pub use session::{PASSWORD, Session};
pub use simulation::Simulation;
use tempfile::TempDir;

pub const ADMIN_KEY: &str = "the-admin-key-of-the-tests";
/// Generous, because nothing waits this long unless it is going to fail.
const WAIT_TIMEOUT: Duration = Duration::from_secs(120);

/// `corkwatch serve` in a temporary directory. It dereferences to a client with the admin key.
pub struct Service {
    pub process: Process,
    client: Client,
    folder: TempDir,
}

impl Service {
    pub async fn start() -> Self {
        Self::with("").await
    }

    /// `config` is the configuration, but for `listen` and `data_dir`.
    pub async fn with(config: &str) -> Self {
        let folder = temp_dir();
        write_config(folder.path(), config);
        let (process, client) = serve(folder.path()).await;
        Self { process, client, folder }
    }

    /// Starts it again on the same data, after stopping it if it still runs.
    pub async fn restart(&mut self, config: &str) {
        self.process.stop();
        write_config(self.folder.path(), config);
        (self.process, self.client) = serve(self.folder.path()).await;
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder.path().join("corkwatch.toml")
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// Runs another command on the same configuration. The error is its standard error.
    pub fn command(&self, args: &[&str]) -> Result<String, String> {
        let output =
            corkwatch().args(args).env("CORKWATCH_CONFIG", self.config_file()).output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap().trim_end().to_owned();
        if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
    }
}

impl std::ops::Deref for Service {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

/// A temporary directory that the account which runs Postgres can enter.
pub fn temp_dir() -> TempDir {
    let permissions = std::os::unix::fs::PermissionsExt::from_mode(0o755);
    tempfile::Builder::new().prefix("corkwatch-").permissions(permissions).tempdir().unwrap()
}

fn write_config(folder: &Path, config: &str) {
    let text =
        format!("listen = '127.0.0.1:0'\ndata_dir = '{}'\n{config}", folder.join("data").display());
    std::fs::write(folder.join("corkwatch.toml"), text).unwrap();
}

async fn serve(folder: &Path) -> (Process, Client) {
    let mut command = corkwatch();
    command
        .args(["serve", "--config"])
        .arg(folder.join("corkwatch.toml"))
        .env("CORKWATCH_ADMIN_KEY", ADMIN_KEY);
    let mut process = Process::spawn(command);
    let url = process.wait_for("listening on ").await;
    (process, Client::new(&url, Some(ADMIN_KEY)))
}

/// Tries `attempt` until it gives a value.
pub async fn eventually<T>(what: &str, mut attempt: impl AsyncFnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt().await {
            return value;
        }
        assert!(started.elapsed() < WAIT_TIMEOUT, "gave up waiting for {what}");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}
