//! `corkwatch serve` for one test, and other commands on the same configuration.

use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::{Client, Database, Process, corkwatch, temp_dir};

pub const ADMIN_KEY: &str = "the-admin-key-of-the-tests";
const CLOCK_FILE: &str = "faketime";

/// `corkwatch serve` in a temporary directory. It dereferences to a client with the admin key.
pub struct Service {
    pub process: Process,
    client: Client,
    folder: TempDir,
    /// Comes after `process`, so that the service stops before its database goes.
    database: Option<Database>,
}

impl Service {
    pub async fn start() -> Self {
        Self::with("").await
    }

    /// Starts it on a new database of the shared Postgres. `config` is the configuration, but for
    /// `listen`, `data_dir` and `database_url`.
    pub async fn with(config: &str) -> Self {
        Self::start_on(Some(Database::create().await), config, false).await
    }

    /// Starts it on the `database_url` in `config`, or on its private Postgres if there is none.
    pub async fn with_own_database(config: &str) -> Self {
        Self::start_on(None, config, false).await
    }

    /// Starts it on its private Postgres. Both get a clock that [`set_clock`](Self::set_clock) sets.
    pub async fn with_fake_clock(config: &str) -> Self {
        Self::start_on(None, config, true).await
    }

    /// Puts its clock so many seconds ahead of the true time, whether it is running or not.
    pub fn set_clock(&self, seconds: i64) {
        write_clock(self.folder.path(), seconds);
    }

    async fn start_on(database: Option<Database>, config: &str, has_fake_clock: bool) -> Self {
        let folder = temp_dir();
        if has_fake_clock {
            write_clock(folder.path(), 0);
        }
        let (process, client) = serve(folder.path(), database.as_ref(), config).await;
        Self { process, client, folder, database }
    }

    /// Starts it again on the same data, after stopping it if it still runs.
    pub async fn restart(&mut self, config: &str) {
        self.process.stop();
        (self.process, self.client) =
            serve(self.folder.path(), self.database.as_ref(), config).await;
    }

    pub fn database(&self) -> &Database {
        self.database.as_ref().expect("this service was started with its own database")
    }

    pub fn config_file(&self) -> PathBuf {
        self.folder.path().join("corkwatch.toml")
    }

    pub fn data_dir(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    /// Runs another command on the same configuration. The error is its standard error.
    pub fn command(&self, args: &[&str]) -> Result<String, String> {
        run_command(&self.config_file(), args)
    }
}

impl std::ops::Deref for Service {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

/// Creates the schema in the database that `config` names, or else in a new private Postgres under
/// `folder`. Any command that reads the database does that first.
pub(super) fn migrate(folder: &Path, config: &str) {
    run_with_config(folder, config, &["key", "list"]).unwrap();
}

/// Runs a command with its configuration and data under `folder`. The error is its standard error.
pub fn run_with_config(folder: &Path, config: &str, args: &[&str]) -> Result<String, String> {
    run_command(&write_config(folder, config), args)
}

fn run_command(config_file: &Path, args: &[&str]) -> Result<String, String> {
    let output = corkwatch().args(args).env("CORKWATCH_CONFIG", config_file).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap().trim_end().to_owned();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn write_config(folder: &Path, config: &str) -> PathBuf {
    let file = folder.join("corkwatch.toml");
    let text =
        format!("listen = '127.0.0.1:0'\ndata_dir = '{}'\n{config}", folder.join("data").display());
    std::fs::write(&file, text).unwrap();
    file
}

async fn serve(folder: &Path, database: Option<&Database>, config: &str) -> (Process, Client) {
    let config = database.map(Database::setting).unwrap_or_default() + config;
    let mut command = corkwatch();
    command.args(["serve", "--config"]).arg(write_config(folder, &config));
    command.env("CORKWATCH_ADMIN_KEY", ADMIN_KEY);
    if folder.join(CLOCK_FILE).exists() {
        command.env("LD_PRELOAD", libfaketime());
        command.env("FAKETIME_TIMESTAMP_FILE", folder.join(CLOCK_FILE));
        command.env("FAKETIME_CACHE_DURATION", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    }
    let mut process = Process::spawn(command);
    let url = process.wait_for("listening on ").await;
    (process, Client::new(&url, Some(ADMIN_KEY)))
}

/// Replaces the file whole, because libfaketime may read it at any moment.
fn write_clock(folder: &Path, seconds: i64) {
    let new = folder.join("new-faketime");
    std::fs::write(&new, format!("{seconds:+}\n")).unwrap();
    std::fs::rename(new, folder.join(CLOCK_FILE)).unwrap();
}

/// The `faketime` command knows where its library is.
fn libfaketime() -> String {
    let mut command = std::process::Command::new("faketime");
    let output = command.args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).output();
    String::from_utf8(output.expect("install faketime").stdout).unwrap().trim().to_owned()
}
