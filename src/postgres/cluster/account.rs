//! The account that Postgres runs under when we are root, since it refuses to run as root itself.

use std::os::unix::fs::{MetadataExt, lchown};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;
use std::{fs, io};

use anyhow::Context;
use nix::unistd::{User, geteuid};

#[derive(Debug, Clone, Copy)]
pub struct Account {
    uid: u32,
    gid: u32,
}

impl Account {
    /// Whoever owns the cluster or the data directory, or else a system account. `None` unless we
    /// are root.
    pub fn choose(cluster: &Path) -> anyhow::Result<Option<Self>> {
        if !geteuid().is_root() {
            return Ok(None);
        }
        let owners = (cluster.ancestors().take(2))
            .filter_map(|dir| dir.metadata().ok())
            .map(|owner| Self { uid: owner.uid(), gid: owner.gid() });
        let system = ["corkwatch", "postgres", "nobody"]
            .into_iter()
            .filter_map(|name| User::from_name(name).ok().flatten())
            .map(|user| Self { uid: user.uid.as_raw(), gid: user.gid.as_raw() });
        owners.chain(system).find(|account| account.uid != 0).map(Some).context(
            "Postgres cannot run as root and there is no other account for it; \
             make one with `useradd --system corkwatch`",
        )
    }

    pub fn run(self, command: &mut Command) {
        command.uid(self.uid).gid(self.gid);
    }

    /// Hands over a tree that root made or copied. The top comes last, so that an interrupted
    /// handover is taken up again.
    pub fn give(self, path: &Path) -> io::Result<()> {
        let metadata = path.symlink_metadata()?;
        if metadata.uid() != 0 {
            return Ok(());
        }
        if metadata.is_dir() {
            fs::read_dir(path)?.try_for_each(|entry| self.give(&entry?.path()))?;
        }
        lchown(path, Some(self.uid), Some(self.gid))
    }

    /// A directory on the way to `path` that this account may not enter.
    pub fn obstacle(self, path: &Path) -> Option<&Path> {
        path.ancestors().find(|dir| {
            dir.metadata().is_ok_and(|dir| {
                let search = match (dir.uid() == self.uid, dir.gid() == self.gid) {
                    (true, _) => 0o100,
                    (false, true) => 0o010,
                    (false, false) => 0o001,
                };
                dir.mode() & search == 0
            })
        })
    }
}
