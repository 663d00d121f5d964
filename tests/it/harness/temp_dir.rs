//! Temporary directories, in memory if there is room.
//!
//! A new Postgres cluster syncs about a thousand files, and on a disk that takes several times as
//! long as the rest of starting it.

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use nix::sys::statvfs::statvfs;
use tempfile::TempDir;

const MEMORY_FOLDER: &str = "/dev/shm";
/// Several times what the tests use at once. A container usually has far less.
const MIN_FREE_BYTES: u128 = 4 << 30;

/// A temporary directory that the account which runs Postgres can enter.
pub fn temp_dir() -> TempDir {
    let mut builder = tempfile::Builder::new();
    builder.prefix("corkwatch-").permissions(PermissionsExt::from_mode(0o755));
    builder.tempdir_in(parent_folder()).unwrap()
}

fn parent_folder() -> PathBuf {
    let has_room = statvfs(MEMORY_FOLDER).is_ok_and(|space| {
        u128::from(space.blocks_available()) * u128::from(space.fragment_size()) >= MIN_FREE_BYTES
    });
    if has_room && std::env::var_os("TMPDIR").is_none() {
        MEMORY_FOLDER.into()
    } else {
        std::env::temp_dir()
    }
}
