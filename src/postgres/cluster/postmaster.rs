//! One run of the Postgres server, and clearing up after the run before.

use std::collections::VecDeque;
use std::fs;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;
use std::process::Child;
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::POLL;
use super::binaries::Binaries;
use super::directory::{Directory, Socket};

/// Given on the command line, so that no file can override them and upgrades can change them.
const SETTINGS: &[&str] = &[
    "listen_addresses=",
    "unix_socket_directories=.",
    "cluster_name=corkwatch",
    "fsync=on",
    "synchronous_commit=on",
    "full_page_writes=on",
    // Compiling takes longer than any of our queries.
    "jit=off",
    "work_mem=16MB",
    "maintenance_work_mem=64MB",
    "random_page_cost=1.1",
    // Parallel queries need more of /dev/shm than a container has.
    "max_parallel_workers_per_gather=0",
    // A failed statement is reported to the code that sent it, and may hold users' data.
    "log_min_messages=log",
    "log_min_error_statement=panic",
    "log_checkpoints=off",
    "log_line_prefix=",
];

/// The server's main process. Dropping it shuts the server down.
#[derive(Debug)]
pub struct Postmaster {
    child: Child,
    log: Log,
}

impl Postmaster {
    /// Returns once the server takes connections, however long its recovery from a crash takes.
    pub fn start(directory: &Directory, binaries: &Binaries) -> anyhow::Result<Self> {
        let path = directory.path();
        let lock = directory.occupy(|| stop_orphan(path))?;
        let mut command = directory.command(&binaries.program("postgres"), lock)?;
        command.arg("-p").arg(Socket::PORT.to_string());
        command.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
        command.arg("-c").arg(format!("shared_buffers={}MB", buffer_megabytes()));
        match PidFile::read(path) {
            // The number may be another process's by now. Postgres disregards this one, yet still
            // checks its shared memory, and so spares a server that someone started by hand.
            Some(stale) => _ = command.env("PG_GRANDPARENT_PID", stale.pid.to_string()),
            None => remove(&path.join(PidFile::NAME))?,
        }
        remove(&path.join(format!("{}.lock", Socket::NAME)))?;
        let mut child = command.spawn().context("cannot run postgres")?;
        // Gives up our copy of the lock.
        drop(command);
        let log = Log::follow(child.stderr.take().context("postgres has no standard error")?);
        let mut postmaster = Self { child, log };
        while !is_ready(path) {
            postmaster.check().with_context(|| format!("cannot start {}", path.display()))?;
            thread::sleep(POLL);
        }
        Ok(postmaster)
    }

    /// Fails, with the server's last words, if it has ended.
    pub fn check(&mut self) -> anyhow::Result<()> {
        match self.child.try_wait()? {
            None => Ok(()),
            Some(status) => bail!("the private Postgres ended ({status}): {}", self.log.tail()),
        }
    }

    fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }
}

impl Drop for Postmaster {
    fn drop(&mut self) {
        let pid = Pid::from_raw(self.child.id().cast_signed());
        // Fast shutdown, then immediate (PostgreSQL manual, "Shutting Down the Server").
        for (signal, seconds) in [(Signal::SIGINT, 60), (Signal::SIGQUIT, 10), (Signal::SIGKILL, 5)]
        {
            if self.has_ended() || kill(pid, signal).is_err() {
                return;
            }
            wait_until(Duration::from_secs(seconds), || self.has_ended());
        }
    }
}

/// An eighth of the machine's memory, from initdb's 128 MB up to what a million bottles keep busy.
/// Only what is used is taken.
fn buffer_megabytes() -> u64 {
    let memory = nix::sys::sysinfo::sysinfo().map_or(0, |machine| machine.ram_total());
    ((memory / 8) >> 20).clamp(128, 1024)
}

/// Whether the cluster at `path` takes connections.
pub fn is_ready(path: &Path) -> bool {
    live_pid_file(path).is_some_and(|file| file.status == "ready")
}

/// Asks a server that has outlived its Corkwatch to shut down.
fn stop_orphan(path: &Path) {
    if let Some(orphan) = live_pid_file(path).filter(|file| file.status != "stopping") {
        tracing::info!(pid = %orphan.pid, "stopping a Postgres left over from an earlier run");
        // It may have ended meanwhile; `Directory::occupy` reports one that never does.
        let _ = kill(orphan.pid, Signal::SIGINT);
    }
}

/// The server writes the file before it listens, so an answer on the socket proves it current.
fn live_pid_file(path: &Path) -> Option<PidFile> {
    Socket::of(path).ok()?.is_listening().then(|| PidFile::read(path))?
}

fn remove(file: &Path) -> anyhow::Result<()> {
    match fs::remove_file(file) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.with_context(|| format!("cannot remove {}", file.display())),
    }
}

fn wait_until(limit: Duration, mut done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !done() && began.elapsed() < limit {
        thread::sleep(POLL);
    }
}

/// The first and eighth lines of `postmaster.pid` (PostgreSQL, `src/include/utils/pidfile.h`).
pub struct PidFile {
    pub pid: Pid,
    status: String,
}

impl PidFile {
    pub const NAME: &str = "postmaster.pid";

    pub fn read(cluster: &Path) -> Option<Self> {
        let bytes = fs::read(cluster.join(Self::NAME)).ok()?;
        let text = String::from_utf8_lossy(&bytes);
        // Single-user mode writes its number negated.
        let pid = text.lines().next()?.parse::<i32>().ok()?.checked_abs().filter(|pid| *pid > 0)?;
        let status = text.lines().nth(7).unwrap_or_default().trim().to_owned();
        Some(Self { pid: Pid::from_raw(pid), status })
    }
}

/// Passes the server's messages to our log, and keeps the last few to explain a failure.
#[derive(Debug)]
struct Log {
    recent: Arc<Mutex<VecDeque<String>>>,
    thread: JoinHandle<()>,
}

impl Log {
    const KEPT: usize = 5;

    fn follow(stream: impl Read + Send + 'static) -> Self {
        let recent = Arc::new(Mutex::new(VecDeque::new()));
        let shared = Arc::clone(&recent);
        let thread = thread::spawn(move || {
            for line in BufReader::new(stream).split(b'\n').map_while(Result::ok) {
                let line = String::from_utf8_lossy(&line).into_owned();
                if line.starts_with("PANIC") || line.contains("terminated by signal") {
                    tracing::error!(target: "postgres", "{line}");
                } else {
                    tracing::debug!(target: "postgres", "{line}");
                }
                let mut recent = shared.lock().unwrap_or_else(PoisonError::into_inner);
                if recent.len() == Self::KEPT {
                    recent.pop_front();
                }
                recent.push_back(line);
            }
        });
        Self { recent, thread }
    }

    fn tail(&self) -> String {
        // A worker that outlives the server keeps the pipe open, so this wait has a limit.
        wait_until(Duration::from_secs(2), || self.thread.is_finished());
        self.recent.lock().unwrap_or_else(PoisonError::into_inner).make_contiguous().join(" / ")
    }
}
