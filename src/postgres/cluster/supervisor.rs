//! Keeps the private Postgres running.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Context;
use backon::{BackoffBuilder, ExponentialBuilder};

use super::binaries::Binaries;
use super::claim::Claim;
use super::directory::Directory;
use super::postmaster::Postmaster;

const CHECK_INTERVAL: Duration = Duration::from_millis(250);
const MAX_RESTART_DELAY: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IfStartFails {
    Fail,
    KeepTrying,
}

/// Dropping it stops Postgres. It is a thread, so that it can outlast the async runtime.
#[derive(Debug)]
pub struct Supervisor {
    stop: mpsc::Sender<()>,
    thread: Option<JoinHandle<()>>,
    _claim: Claim,
}

impl Supervisor {
    pub fn start(
        claim: Claim,
        directory: Directory,
        if_fails: IfStartFails,
    ) -> anyhow::Result<Self> {
        let first = match start_postmaster(&directory) {
            Err(error) if if_fails == IfStartFails::Fail => return Err(error),
            first => first,
        };
        let (stop, stopped) = mpsc::channel();
        let carry_on =
            move |wait| stopped.recv_timeout(wait) == Err(mpsc::RecvTimeoutError::Timeout);
        let thread = thread::Builder::new().name("postgres".into());
        let thread = thread.spawn(move || supervise(first, &directory, carry_on))?;
        Ok(Self { stop, thread: Some(thread), _claim: claim })
    }
}

impl Drop for Supervisor {
    fn drop(&mut self) {
        // Either fails only if the thread has panicked, which stops Postgres too.
        let _ = self.stop.send(());
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// It looks for the programs each time, since they may have been removed or installed meanwhile.
pub(super) fn start_postmaster(directory: &Directory) -> anyhow::Result<Postmaster> {
    let version = directory.version()?.context("the private Postgres's files are gone")?;
    Postmaster::start(directory, &Binaries::of_version(version)?)
}

/// `carry_on` sleeps for the given time, unless it is time to stop.
fn supervise(
    mut postmaster: anyhow::Result<Postmaster>,
    directory: &Directory,
    carry_on: impl Fn(Duration) -> bool,
) {
    let backoff = ExponentialBuilder::new().with_max_delay(MAX_RESTART_DELAY).without_max_times();
    let mut delays = backoff.build();
    loop {
        let (must_start, wait) = match &mut postmaster {
            Ok(running) => {
                delays = backoff.build();
                let ended = running.check();
                let ended =
                    ended.inspect_err(|error| tracing::error!("{error:#}; starting it again"));
                (ended.is_err(), CHECK_INTERVAL)
            }
            Err(error) => {
                tracing::error!("{error:#}; trying again");
                (true, delays.next().unwrap_or(MAX_RESTART_DELAY))
            }
        };
        if !carry_on(wait) {
            return;
        }
        if must_start {
            postmaster = start_postmaster(directory);
        }
    }
}
