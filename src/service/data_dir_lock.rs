//! Locks the data directory, and keeps an ID in it. The ID survives a restart, and tells apart two
//! instances on one host.

use std::fs::{DirBuilder, File, TryLockError};
use std::io::{self, Read};
use std::os::unix::fs::{DirBuilderExt, FileExt};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use tokio::time::{Instant, sleep};

/// A service that was just killed may take a moment to release the lock.
const LOCK_TIMEOUT: Duration = Duration::from_secs(2);

/// While this lives, no other service can use the directory.
#[derive(Debug)]
pub struct DataDirLock {
    pub id: String,
    _lock: File,
}

impl DataDirLock {
    pub async fn acquire(data_dir: &Path) -> anyhow::Result<Self> {
        let shown = data_dir.display();
        let unusable = || format!("cannot write in {shown}; run as its owner, or set data_dir");
        let mut file = open(data_dir).with_context(unusable)?;
        let deadline = Instant::now() + LOCK_TIMEOUT;
        loop {
            match file.try_lock() {
                Ok(()) => break,
                Err(TryLockError::Error(error)) => return Err(error).with_context(unusable),
                Err(TryLockError::WouldBlock) if Instant::now() > deadline => {
                    bail!("another corkwatch service is using {shown}; give each its own data_dir")
                }
                Err(TryLockError::WouldBlock) => sleep(LOCK_TIMEOUT / 50).await,
            }
        }
        let mut stored = [0; 32];
        let known = file.read_exact(&mut stored).ok().and_then(|()| hex::decode(stored).ok());
        let id = known.map_or_else(|| create_id(&file), hex::encode);
        Ok(Self { id, _lock: file })
    }
}

fn open(data_dir: &Path) -> io::Result<File> {
    DirBuilder::new().recursive(true).mode(0o700).create(data_dir)?;
    File::options()
        .read(true)
        .write(true)
        .create(true)
        .truncate(false)
        .open(data_dir.join("instance"))
}

fn create_id(file: &File) -> String {
    let id = format!("{:032x}", fastrand::u128(..));
    // A full disk must not stop the polling. Without a saved ID, the next run only has to wait for
    // this run's leases to lapse.
    if let Err(error) = file.write_all_at(id.as_bytes(), 0).and_then(|()| file.sync_all()) {
        tracing::warn!(%error, "cannot save this instance's identity");
    }
    id
}
