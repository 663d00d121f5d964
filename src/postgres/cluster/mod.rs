//! The private Postgres that runs when no database URL is given.
//!
//! It lives in `data_dir/postgres` and listens only on a socket in that directory, which no other
//! user can enter. Two file locks, which no crash can leave behind, say who is alive: [`claim`] is
//! held by the Corkwatch in charge, and [`directory`]'s by every Postgres process.

mod account;
mod binaries;
mod claim;
mod directory;
mod download;
mod postmaster;
#[cfg(test)]
mod tests;

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Context;
use backon::{BackoffBuilder, ExponentialBuilder};
use nix::unistd::geteuid;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio::task::spawn_blocking;

use binaries::Binaries;
pub use binaries::find_tool;
use claim::{Claim, Purpose};
use directory::{Directory, Socket};
use postmaster::Postmaster;

const SUPERUSER: &str = "corkwatch";
/// How often to look again when waiting for another process.
const POLL: Duration = Duration::from_millis(20);

/// `/var/lib/corkwatch` for root, and `corkwatch` in the XDG data directory for anyone else.
pub fn default_data_dir() -> PathBuf {
    let xdg = std::env::var_os("XDG_DATA_HOME").map(PathBuf::from).filter(|dir| dir.is_absolute());
    let personal = xdg.or_else(|| Some(std::env::home_dir()?.join(".local/share")));
    personal.filter(|_| !geteuid().is_root()).unwrap_or("/var/lib".into()).join("corkwatch")
}

/// A running private Postgres. Dropping it stops the server, unless another process started it.
#[derive(Debug)]
pub struct Cluster {
    socket: Socket,
    _supervisor: Option<Supervisor>,
}

impl Cluster {
    /// Starts the cluster, creating it on first use. Refuses if another service is using it.
    pub async fn start(data_dir: &Path) -> anyhow::Result<Self> {
        Self::open(data_dir, Purpose::Service).await
    }

    /// For short commands: shares the running service's cluster, or else starts it for a while.
    pub async fn attach_or_start(data_dir: &Path) -> anyhow::Result<Self> {
        Self::open(data_dir, Purpose::Command).await
    }

    /// These hold across restarts of Postgres and in child processes, for as long as `self` lives.
    pub fn connect_options(&self) -> PgConnectOptions {
        PgConnectOptions::new_without_pgpass()
            .socket(self.socket.folder())
            .port(Socket::PORT)
            .ssl_mode(PgSslMode::Disable)
            .username(SUPERUSER)
            .database("postgres")
    }

    /// Shuts Postgres down cleanly, ending any open sessions, and waits until it has gone.
    pub async fn stop(self) {
        if let Err(error) = spawn_blocking(move || drop(self)).await {
            tracing::error!(%error, "could not stop the private Postgres");
        }
    }

    async fn open(data_dir: &Path, purpose: Purpose) -> anyhow::Result<Self> {
        let created = DirBuilder::new().recursive(true).mode(0o700).create(data_dir);
        let data_dir = created
            .and_then(|()| data_dir.canonicalize())
            .with_context(|| format!("cannot use {} as the data directory", data_dir.display()))?;
        let path = data_dir.join("postgres");
        let Some(claim) = Claim::take(&data_dir, purpose, || postmaster::is_ready(&path)).await?
        else {
            return Ok(Self { socket: Socket::of(&path)?, _supervisor: None });
        };
        let directory = Directory::new(path)?;
        let binaries = Binaries::obtain(directory.version()?).await?;
        spawn_blocking(move || {
            if directory.version()?.is_none() {
                directory.create(&binaries)?;
            }
            let socket = Socket::of(directory.path())?;
            let supervisor = Supervisor::start(claim, directory, binaries)?;
            Ok(Self { socket, _supervisor: Some(supervisor) })
        })
        .await?
    }
}

/// Keeps Postgres running until dropped. It is a thread, so that it can outlast the async runtime.
#[derive(Debug)]
struct Supervisor {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
    _claim: Claim,
}

impl Supervisor {
    const CHECK_EVERY: Duration = Duration::from_millis(250);

    fn start(claim: Claim, directory: Directory, binaries: Binaries) -> anyhow::Result<Self> {
        let first = Postmaster::start(&directory, &binaries)?;
        let (stop, stopped) = mpsc::channel();
        let carry_on =
            move |wait| stopped.recv_timeout(wait) == Err(mpsc::RecvTimeoutError::Timeout);
        let thread = thread::Builder::new().name("postgres".into()).spawn(move || {
            Self::supervise(first, || Postmaster::start(&directory, &binaries), carry_on);
        })?;
        Ok(Self { stop, thread: Some(thread), _claim: claim })
    }

    /// `carry_on` sleeps for the given time, unless it is time to stop.
    fn supervise(
        mut postmaster: Postmaster,
        restart: impl Fn() -> anyhow::Result<Postmaster>,
        carry_on: impl Fn(Duration) -> bool,
    ) {
        let backoff =
            ExponentialBuilder::new().with_max_delay(Duration::from_secs(15)).without_max_times();
        while carry_on(Self::CHECK_EVERY) {
            let Err(error) = postmaster.check() else { continue };
            tracing::error!("{error:#}; starting it again");
            for delay in backoff.build() {
                match restart() {
                    Ok(restarted) => {
                        postmaster = restarted;
                        break;
                    }
                    Err(error) => tracing::error!("{error:#}"),
                }
                if !carry_on(delay) {
                    return;
                }
            }
        }
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // Either fails only if the thread has panicked, which stops Postgres too.
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
