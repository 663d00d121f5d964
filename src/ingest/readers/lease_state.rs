//! When this instance polls a reader, and when it leaves the reader to others.
//!
//! A reader serves one client. An instance that cannot reach the database does not know whether the
//! others can, so it polls, lest nobody does, and lets go now and then, for one of them to take over.

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::SharedReader;
use crate::rfid::reader::{ReaderState, ReaderStatus};

/// How often a new holder tries a reader that the old one may still be using.
const FAST_RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// How long an instance that is adrift lets go for: several knocks, and a connection.
const HANDOVER_PAUSE: Duration = Duration::from_secs(2);
/// How long it stays away from a reader that a rival probably has.
const BUSY_READER_PAUSE: Duration = Duration::from_secs(10);
/// How long it polls between openings. The first two are for a known rival, whose takeover they
/// bring within 30 s. If none came by then, it is probably the database that is down.
const SECONDS_BETWEEN_HANDOVERS: [u64; 6] = [3, 8, 60, 120, 300, 600];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LeaseState {
    /// We hold its lease.
    Held { has_other_candidate: bool, fast_retry_until: Instant },
    /// Another instance does.
    HeldByOther,
    /// We have been without the database for longer than a lease lasts.
    Unknown { has_other_candidate: bool },
}

impl LeaseState {
    pub fn has_other_candidate(self) -> bool {
        match self {
            Self::Held { has_other_candidate, .. } | Self::Unknown { has_other_candidate } => {
                has_other_candidate
            }
            Self::HeldByOther => true,
        }
    }
}

/// Starts and stops the polling of one reader.
pub struct PollingSchedule {
    lease: watch::Receiver<LeaseState>,
    status: watch::Sender<ReaderStatus>,
    /// Whether an instance on another machine could poll it.
    is_shared: bool,
    /// How many openings we have left since we went adrift.
    handover_pauses: usize,
}

impl PollingSchedule {
    pub fn new(reader: &SharedReader, is_shared: bool) -> Self {
        Self {
            lease: reader.lease.subscribe(),
            status: reader.status.clone(),
            is_shared,
            handover_pauses: 0,
        }
    }

    /// `poll` polls the reader until the token that it is given is cancelled, and then closes it.
    pub async fn run<F: Future<Output = ()>>(
        mut self,
        poll: impl Fn(CancellationToken) -> F,
        stop: CancellationToken,
    ) {
        while stop.run_until_cancelled(self.wait_until_allowed()).await.is_some() {
            let stop_polling = stop.child_token();
            let mut polling = pin!(poll(stop_polling.clone()));
            let pause = tokio::select! {
                () = &mut polling => return,
                pause = self.next_pause() => pause,
            };
            let last = self.status.borrow().clone();
            stop_polling.cancel();
            polling.await;
            // A fault stands until an attempt succeeds, and is not logged anew for each.
            let is_offline = last.state == ReaderState::Offline;
            self.status.send_replace(if is_offline { last } else { ReaderStatus::default() });
            stop.run_until_cancelled(timeout(pause, self.lease.changed())).await;
        }
    }

    async fn wait_until_allowed(&mut self) {
        if *self.lease.borrow() == LeaseState::HeldByOther {
            self.handover_pauses = 0;
        }
        // The sender outlives us.
        let _ = self.lease.wait_for(|lease| *lease != LeaseState::HeldByOther).await;
    }

    /// Returns when it is time to let go of the reader, with how long for.
    async fn next_pause(&mut self) -> Duration {
        loop {
            let lease = *self.lease.borrow_and_update();
            let failure = next_failure(self.status.subscribe());
            let pause = async {
                match lease {
                    LeaseState::HeldByOther => Duration::ZERO,
                    LeaseState::Held { fast_retry_until, .. } => {
                        self.handover_pauses = 0;
                        failure.await;
                        if Instant::now() < fast_retry_until {
                            FAST_RETRY_INTERVAL
                        } else {
                            pending().await
                        }
                    }
                    LeaseState::Unknown { .. } if !self.is_shared => pending().await,
                    LeaseState::Unknown { has_other_candidate } => {
                        let index = self.handover_pauses + if has_other_candidate { 0 } else { 2 };
                        tokio::select! {
                            () = sleep(Duration::from_secs(SECONDS_BETWEEN_HANDOVERS[index.min(SECONDS_BETWEEN_HANDOVERS.len() - 1)])) => {
                                self.handover_pauses += 1;
                                HANDOVER_PAUSE
                            }
                            () = failure, if has_other_candidate => BUSY_READER_PAUSE,
                        }
                    }
                }
            };
            tokio::select! {
                pause = pause => return pause,
                Ok(()) = self.lease.changed() => {}
            }
        }
    }
}

/// Waits for the next attempt that fails.
async fn next_failure(mut status: watch::Receiver<ReaderStatus>) {
    while status.changed().await.is_ok() && status.borrow().state != ReaderState::Offline {}
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::rfid::reader::ReaderSettings;

    /// The seconds at which a working reader is let go in the first five minutes adrift.
    async fn handover_pauses(is_shared: bool, has_other_candidate: bool) -> Vec<u64> {
        let reader = SharedReader {
            settings: ReaderSettings::new("rack", "llrp://192.0.2.1".parse().unwrap()),
            status: watch::Sender::default(),
            lease: watch::Sender::new(LeaseState::Unknown { has_other_candidate }),
        };
        let (began, closed) = (Instant::now(), Mutex::new(Vec::new()));
        let times = &closed;
        let poll = |stop_polling: CancellationToken| async move {
            stop_polling.cancelled().await;
            times.lock().unwrap().push(began.elapsed().as_secs());
        };
        let run = PollingSchedule::new(&reader, is_shared).run(poll, CancellationToken::new());
        timeout(Duration::from_mins(5), run).await.unwrap_err();
        closed.into_inner().unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn pauses_soon_for_another_candidate_seldom_otherwise_and_never_for_an_unshared_reader() {
        assert_eq!(handover_pauses(true, true).await, [3, 13, 75, 197]);
        assert_eq!(handover_pauses(true, false).await, [60, 182]);
        assert_eq!(handover_pauses(false, true).await, [0; 0]);
    }
}
