//! The cluster's directory: creating it, running programs in it, and reaching its socket.
//!
//! Each program inherits the directory as a locked descriptor. That tells us, without trusting any
//! process id, whether a Postgres process is still at work there. On Linux the descriptor also has
//! a short name under `/proc`, which serves when the real path is too long or closed to Postgres.

use std::fs::{self, DirBuilder, File, Permissions, TryLockError};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};

use super::account::Account;
use super::binaries::Binaries;
use super::{POLL, SUPERUSER};

/// Postgres cuts paths at 1,024 bytes (`MAXPGPATH`), and adds its own file names to ours.
const MAX_PATH_BYTES: usize = 800;
/// How long processes left over from an earlier run get to finish.
const LEFTOVER_TIMEOUT: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub struct Directory {
    path: PathBuf,
    account: Option<Account>,
}

impl Directory {
    pub fn new(path: PathBuf) -> anyhow::Result<Self> {
        Ok(Self { account: Account::choose(&path)?, path })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The major version of Postgres that made the cluster, or `None` if there is no cluster yet.
    pub fn version(&self) -> anyhow::Result<Option<u32>> {
        let file = self.path.join("PG_VERSION");
        match fs::read_to_string(&file) {
            Ok(text) => (text.trim().parse().map(Some))
                .with_context(|| format!("{} is damaged", file.display())),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                ensure!(
                    !fs::read_dir(&self.path).is_ok_and(|mut files| files.next().is_some()),
                    "{} holds files but no Postgres cluster; move it away to start afresh",
                    self.path.display()
                );
                Ok(None)
            }
            Err(error) => Err(error).context(format!("cannot read {}", file.display())),
        }
    }

    /// Builds the cluster under another name and then renames it, so that it is whole or absent.
    pub fn create(&self, binaries: &Binaries) -> anyhow::Result<()> {
        tracing::info!(path = %self.path.display(), "creating the private Postgres");
        let draft = Self { path: self.path.with_extension("new"), account: self.account };
        if draft.path.exists() {
            draft.occupy(|| ())?;
            fs::remove_dir_all(&draft.path)?;
        }
        DirBuilder::new().mode(0o700).create(&draft.path)?;
        // The C locale sorts the same after every upgrade of the system, so indexes stay valid.
        let output = (draft.command(&binaries.program("initdb"), draft.occupy(|| ())?)?)
            .args(["--username", SUPERUSER, "--encoding=UTF8", "--locale=C"])
            .args(["--auth-local=trust", "--auth-host=reject"])
            .output()
            .context("cannot run initdb")?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "cannot create the private Postgres: {}",
            complaint.trim()
        );
        fs::rename(&draft.path, &self.path)?;
        File::open(self.path.join(".."))?.sync_all()?;
        Ok(())
    }

    /// Locks the directory once every earlier process has left it, calling `evict` until then.
    pub fn occupy(&self, mut evict: impl FnMut()) -> anyhow::Result<File> {
        let shown = self.path.display();
        let handle = File::open(&self.path).with_context(|| format!("cannot open {shown}"))?;
        let began = Instant::now();
        loop {
            match handle.try_lock() {
                Ok(()) => return Ok(handle),
                Err(TryLockError::WouldBlock) if began.elapsed() < LEFTOVER_TIMEOUT => evict(),
                Err(TryLockError::WouldBlock) => {
                    bail!("Postgres processes from an earlier run are still using {shown}")
                }
                Err(TryLockError::Error(error)) => bail!("cannot lock {shown}: {error}"),
            }
            std::thread::sleep(POLL);
        }
    }

    /// Prepares to run `program` on this cluster, handing it the lock from [`Self::occupy`].
    pub fn command(&self, program: &Path, lock: File) -> anyhow::Result<Command> {
        // The shell moves the lock to a descriptor that the program's children keep as well.
        let mut command = Command::new("/bin/sh");
        command.args(["-c", r#"exec "$0" "$@" 9<&0 </dev/null"#]).arg(program);
        command.arg("-D").arg(self.path_for_postgres()?);
        lock.set_permissions(Permissions::from_mode(0o700))?;
        command.stdin(lock).stdout(Stdio::null()).stderr(Stdio::piped());
        // Outside our process group, Ctrl-C does not reach Postgres while we still have data for it.
        command.process_group(0).current_dir("/");
        let kept =
            std::env::vars_os().filter(|(name, _)| name == "PATH" || name == "LD_LIBRARY_PATH");
        command.env_clear().envs(kept).env("TZ", "UTC");
        if let Some(account) = self.account {
            if let Some(closed) = account.obstacle(program) {
                bail!(
                    "Postgres cannot run as root, and its account may not use {}; \
                     install Postgres for all users",
                    closed.display()
                );
            }
            (account.give(&self.path))
                .with_context(|| format!("cannot hand {} to Postgres", self.path.display()))?;
            account.run(&mut command);
        }
        Ok(command)
    }

    fn path_for_postgres(&self) -> anyhow::Result<&Path> {
        let closed = self.path.parent().and_then(|parent| self.account?.obstacle(parent));
        match closed {
            None if self.path.as_os_str().len() <= MAX_PATH_BYTES => Ok(&self.path),
            _ if Path::new("/proc/self/fd").is_dir() => Ok(Path::new("/proc/self/fd/9")),
            None => bail!("{} is too long a path for Postgres", self.path.display()),
            Some(closed) => bail!(
                "Postgres cannot run as root, and its account may not enter {0}; \
                 run `chmod o+x {0}`, or choose another data directory",
                closed.display()
            ),
        }
    }
}

/// The way to the socket in a cluster's directory.
#[derive(Debug)]
pub struct Socket {
    folder: PathBuf,
    _handle: File,
}

impl Socket {
    /// Only part of the socket's name: nothing listens on TCP.
    pub const PORT: u16 = 5432;
    pub const NAME: &str = ".s.PGSQL.5432";
    /// `sun_path` holds 104 bytes on the BSDs and 108 on Linux.
    const LONGEST: usize = 100;

    pub fn of(cluster: &Path) -> anyhow::Result<Self> {
        let shown = cluster.display();
        let handle = File::open(cluster).with_context(|| format!("cannot open {shown}"))?;
        // Clients take the path as text, and libpq splits it at commas.
        let usable = (cluster.join(Self::NAME).to_str())
            .is_some_and(|path| path.len() <= Self::LONGEST && !path.contains(','));
        let folder = if usable {
            cluster.to_owned()
        } else {
            let process = fs::canonicalize("/proc/self").with_context(|| {
                format!("{shown} cannot hold a socket; choose a shorter, plainer data directory")
            })?;
            process.join(format!("fd/{}", handle.as_raw_fd()))
        };
        Ok(Self { folder, _handle: handle })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn is_listening(&self) -> bool {
        UnixStream::connect(self.folder.join(Self::NAME)).is_ok()
    }
}
