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
mod supervisor;
#[cfg(test)]
mod tests;

use std::fs::DirBuilder;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use nix::unistd::geteuid;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio::task::spawn_blocking;

use binaries::Binaries;
pub use binaries::{find_newest_tool, find_tool};
use claim::{Claim, Purpose};
use directory::{Directory, Socket};
use supervisor::{IfStartFails, Supervisor};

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
        Self::open(data_dir, Purpose::Service, IfStartFails::Fail).await
    }

    /// The same, but if a cluster that exists cannot start, this logs why and goes on trying in the
    /// background.
    pub async fn start_or_keep_trying(data_dir: &Path) -> anyhow::Result<Self> {
        Self::open(data_dir, Purpose::Service, IfStartFails::KeepTrying).await
    }

    /// For short commands: shares the running service's cluster, or else starts it for a while.
    pub async fn attach_or_start(data_dir: &Path) -> anyhow::Result<Self> {
        Self::open(data_dir, Purpose::Command, IfStartFails::Fail).await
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

    async fn open(
        data_dir: &Path,
        purpose: Purpose,
        if_start_fails: IfStartFails,
    ) -> anyhow::Result<Self> {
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
        let for_new_cluster = match directory.version()? {
            Some(_) => None,
            None => Some(Binaries::obtain().await?),
        };
        spawn_blocking(move || {
            for_new_cluster.iter().try_for_each(|binaries| directory.create(binaries))?;
            let socket = Socket::of(directory.path())?;
            let supervisor = Supervisor::start(claim, directory, if_start_fails)?;
            Ok(Self { socket, _supervisor: Some(supervisor) })
        })
        .await?
    }
}
