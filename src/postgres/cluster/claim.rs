//! Which Corkwatch process is in charge of a data directory.

use std::fs::{self, File, TryLockError};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use nix::fcntl::OFlag;
use nix::unistd::geteuid;

use super::POLL;

/// How long to wait for a command to finish, or for the service to bring Postgres up.
const CLAIM_TIMEOUT: Duration = Duration::from_secs(120);
/// A new holder writes its name just after it locks, so the name is not believed at once.
const SETTLING: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Service,
    Command,
}

impl Purpose {
    fn word(self) -> &'static str {
        match self {
            Self::Service => "service",
            Self::Command => "command",
        }
    }
}

/// A lock on `corkwatch.lock`, which also names its holder, as in `service 1234`.
#[derive(Debug)]
pub struct Claim {
    _lock: File,
}

impl Claim {
    /// Waits for a command that holds the claim. If a service holds it, another service is refused,
    /// and a command gets `None` as soon as Postgres is `ready`.
    pub async fn take(
        data_dir: &Path,
        purpose: Purpose,
        ready: impl Fn() -> bool,
    ) -> anyhow::Result<Option<Self>> {
        let path = data_dir.join("corkwatch.lock");
        let mut file = open(&path, data_dir).with_context(|| {
            format!("cannot write in {}; run as its owner, or choose another", data_dir.display())
        })?;
        let began = Instant::now();
        loop {
            match file.try_lock() {
                Ok(()) => {
                    file.set_len(0)?;
                    file.write_all(
                        format!("{} {}", purpose.word(), std::process::id()).as_bytes(),
                    )?;
                    return Ok(Some(Self { _lock: file }));
                }
                Err(TryLockError::WouldBlock) => {}
                Err(TryLockError::Error(error)) => {
                    return Err(error).context(format!("cannot lock {}", path.display()));
                }
            }
            let note = fs::read_to_string(&path).unwrap_or_default();
            let (holder, pid) = note.split_once(' ').unwrap_or(("command", "unknown"));
            let limit = match (purpose, holder == Purpose::Service.word()) {
                (Purpose::Command, true) if ready() => return Ok(None),
                (Purpose::Service, true) => SETTLING,
                _ => CLAIM_TIMEOUT,
            };
            if began.elapsed() > limit {
                ensure!(
                    (purpose, holder) != (Purpose::Command, Purpose::Service.word()),
                    "the service (process {pid}) cannot start its Postgres; its log says why"
                );
                bail!(
                    "another corkwatch {holder} (process {pid}) is using {}; \
                     stop it, or choose another data directory",
                    data_dir.display()
                );
            }
            tokio::time::sleep(POLL).await;
        }
    }
}

fn open(path: &Path, data_dir: &Path) -> std::io::Result<File> {
    let file = File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .custom_flags(OFlag::O_NOFOLLOW.bits())
        .open(path)?;
    // A command run with sudo must not lock the service's own account out.
    if geteuid().is_root() {
        let owner = data_dir.metadata()?;
        fchown(&file, Some(owner.uid()), Some(owner.gid()))?;
    }
    Ok(file)
}
