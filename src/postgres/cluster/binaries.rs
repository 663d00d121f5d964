//! Finds a suitable version of Postgres's programs on this machine. For a new cluster, it downloads
//! them if there is none.

use std::cmp::Reverse;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, iter};

use anyhow::{Context, bail};

use super::download;

/// The oldest major version that a new cluster is made with.
const OLDEST: u32 = 14;

/// Where packages install Postgres: the parent folder, the prefix of each version's folder name,
/// and the subfolder that holds the programs.
const INSTALL_FOLDERS: &[(&str, &str, &str)] = &[
    ("/usr/lib/postgresql", "", "bin"),
    ("/usr", "pgsql-", "bin"),
    ("/usr/lib", "postgresql", "bin"),
    ("/usr/libexec", "postgresql", ""),
    ("/usr/local", "pgsql", "bin"),
    ("/opt/homebrew/opt", "postgresql", "bin"),
    ("/usr/local/opt", "postgresql", "bin"),
    ("/Applications/Postgres.app/Contents/Versions", "", "bin"),
];

/// A folder that holds `postgres` and `initdb`.
#[derive(Debug)]
pub struct Binaries(PathBuf);

impl Binaries {
    /// The programs for a new cluster. Any recent version will do, and one is downloaded if the
    /// machine has none.
    pub async fn obtain() -> anyhow::Result<Self> {
        let find = || Self::all().find(|(_, version)| *version >= OLDEST);
        if let Some((found, _)) = tokio::task::spawn_blocking(find).await? {
            return Ok(found);
        }
        download::fetch().await.map(Self).context(
            "Postgres is not installed, and no download of it works. Install it (`apt install \
             postgresql`, `dnf install postgresql-server` or `brew install postgresql`), or set \
             DATABASE_URL",
        )
    }

    pub fn program(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    fn all() -> impl Iterator<Item = (Self, u32)> {
        installed("postgres").filter_map(|(path, version)| {
            let folder = path.parent().filter(|folder| folder.join("initdb").is_file())?;
            Some((Self(folder.to_owned()), version))
        })
    }

    /// The programs for a cluster of this major version.
    pub fn of_version(needed: u32) -> anyhow::Result<Self> {
        let mut others = Vec::new();
        for (binaries, version) in Self::all() {
            if version == needed {
                return Ok(binaries);
            }
            others.push(version);
        }
        let present = others.iter().max().map_or("none".into(), |other| format!("version {other}"));
        bail!(
            "the data was written by Postgres {needed}, and no other version can open it, but \
             this machine has {present}; install it (`apt install postgresql-{needed}`) or put \
             its programs on PATH"
        )
    }
}

/// Finds a client program, such as `pg_dump`, for a server of this major version: the same version
/// if the machine has it, or else the nearest newer one.
pub fn find_tool(name: &str, server_version: u32) -> anyhow::Result<PathBuf> {
    let usable = installed(name).filter(|(_, version)| *version >= server_version);
    choose_tool(name, server_version, usable.min_by_key(|(_, version)| *version))
}

/// The same, but the newest that the machine has.
pub fn find_newest_tool(name: &str, server_version: u32) -> anyhow::Result<PathBuf> {
    let usable = installed(name).filter(|(_, version)| *version >= server_version);
    choose_tool(name, server_version, usable.min_by_key(|(_, version)| Reverse(*version)))
}

fn choose_tool(
    name: &str,
    server_version: u32,
    found: Option<(PathBuf, u32)>,
) -> anyhow::Result<PathBuf> {
    found.map(|(path, _)| path).with_context(|| {
        format!(
            "{name} for Postgres {server_version} or newer is not installed; install it \
             (`apt install postgresql-client-{server_version}`) or put it on PATH"
        )
    })
}

/// Every working copy of a program with its major version, the preferred ones first.
fn installed(name: &str) -> impl Iterator<Item = (PathBuf, u32)> {
    let on_path: Vec<_> = env::split_paths(&env::var_os("PATH").unwrap_or_default()).collect();
    let configured = iter::once_with(|| output_of(Path::new("pg_config"), "--bindir")).flatten();
    let packaged = (INSTALL_FOLDERS.iter())
        .flat_map(|(parent, prefix, rest)| versions_in(Path::new(parent), prefix, rest));
    (on_path.into_iter())
        .chain(configured.map(PathBuf::from))
        .chain(packaged)
        .chain(versions_in(&download::folder(), "", "bin"))
        .filter(|folder| folder.is_absolute())
        .filter_map(move |folder| {
            let path = follow_link(folder.join(name))?;
            let version = major_version(&output_of(&path, "--version")?)?;
            Some((path, version))
        })
}

/// Follows a symlink, unless its target has another file name. Such a target is a wrapper, which
/// chooses what to run from the name by which it was called.
fn follow_link(path: PathBuf) -> Option<PathBuf> {
    let target = path.canonicalize().ok()?;
    Some(if target.file_name() == path.file_name() { target } else { path })
}

/// Newest first.
fn versions_in(parent: &Path, prefix: &str, rest: &str) -> Vec<PathBuf> {
    let mut folders: Vec<_> = (fs::read_dir(parent).into_iter().flatten().flatten())
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix))
        .map(|entry| entry.path().join(rest))
        .collect();
    folders.sort_by(|a, b| b.cmp(a));
    folders
}

fn output_of(program: &Path, argument: &str) -> Option<String> {
    let output = Command::new(program).arg(argument).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn major_version(banner: &str) -> Option<u32> {
    let (_, version) = banner.split_once(") ")?;
    version.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_major_version_from_a_banner() {
        assert_eq!(major_version("postgres (PostgreSQL) 15.8 (Debian 15.8-0+deb12u1)"), Some(15));
        assert_eq!(major_version("pg_dump (PostgreSQL) 18beta1"), Some(18));
        assert_eq!(major_version("command not found"), None);
    }

    #[test]
    fn finds_a_client_tool_only_if_it_is_new_enough() {
        assert!(find_tool("pg_dump", OLDEST).unwrap().ends_with("pg_dump"));
        let error = find_tool("pg_dump", 99).unwrap_err().to_string();
        assert!(error.contains("postgresql-client-99"), "{error}");
    }
}
