//! Decides from a reader's lease when this instance polls the reader, and when it leaves the reader
//! to other instances.
//!
//! A reader serves one client at a time. An instance that cannot reach the database does not know
//! whether the others can. So it keeps polling, in case nobody else does, and now and then
//! disconnects for a moment (a "handover pause") so that another instance can take over.

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::SharedReader;
use crate::rfid::reader::{ReaderState, ReaderStatus};

/// How often a new holder tries a reader that the previous holder may still be connected to.
const FAST_RETRY_INTERVAL: Duration = Duration::from_millis(500);
/// Long enough for a new holder to make several attempts and to connect.
const HANDOVER_PAUSE: Duration = Duration::from_secs(2);
/// How long an instance without the database leaves alone a reader that it could not connect to,
/// and that another instance is probably polling.
const BUSY_READER_PAUSE: Duration = Duration::from_secs(10);
/// How long an instance without the database polls before each handover pause. The first two apply
/// only if another candidate is known, and let it take over within 30 s. If none has by then, it is
/// probably the database that is down.
const SECONDS_BETWEEN_HANDOVERS: [u64; 6] = [3, 8, 60, 120, 300, 600];

/// What this instance knows about one reader's lease. `has_other_candidate` says whether another
/// instance could poll the reader, as of the last renewal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum LeaseState {
    /// We hold the lease. Until `fast_retry_until`, a failed connection is retried quickly.
    Held { has_other_candidate: bool, fast_retry_until: Instant },
    /// Another instance holds the lease.
    HeldByOther,
    /// We have been without the database for longer than a lease lasts, or have not asked it yet.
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
pub(super) struct PollingSchedule {
    lease: watch::Receiver<LeaseState>,
    status: watch::Sender<ReaderStatus>,
    /// Whether an instance on another machine could poll the reader.
    can_be_taken_over: bool,
    /// How many handover pauses we have made since the lease's state became unknown.
    handover_pauses: usize,
}

impl PollingSchedule {
    pub fn new(reader: &SharedReader, can_be_taken_over: bool) -> Self {
        Self {
            lease: reader.lease.subscribe(),
            status: reader.status.clone(),
            can_be_taken_over,
            handover_pauses: 0,
        }
    }

    /// Runs until `stop`. `poll` must poll the reader until the token that it is given is
    /// cancelled, and then close the connection.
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
            // Keep an offline status until an attempt succeeds, so that the same fault is not
            // logged again for each attempt.
            let is_offline = last.state == ReaderState::Offline;
            self.status.send_replace(if is_offline { last } else { ReaderStatus::default() });
            stop.run_until_cancelled(timeout(pause, self.lease.changed())).await;
        }
    }

    async fn wait_until_allowed(&mut self) {
        if *self.lease.borrow() == LeaseState::HeldByOther {
            self.handover_pauses = 0;
        }
        // Waiting fails only if the sender is dropped, and the sender outlives this task.
        let _ = self.lease.wait_for(|lease| *lease != LeaseState::HeldByOther).await;
    }

    fn time_until_handover(&self, has_other_candidate: bool) -> Duration {
        let index = self.handover_pauses + if has_other_candidate { 0 } else { 2 };
        let last = SECONDS_BETWEEN_HANDOVERS.len() - 1;
        Duration::from_secs(SECONDS_BETWEEN_HANDOVERS[index.min(last)])
    }

    /// Waits until it is time to disconnect from the reader, and returns how long to stay away.
    async fn next_pause(&mut self) -> Duration {
        loop {
            let lease = *self.lease.borrow_and_update();
            let failure = next_failure(self.status.subscribe());
            let polling_time = self.time_until_handover(lease.has_other_candidate());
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
                    LeaseState::Unknown { .. } if !self.can_be_taken_over => pending().await,
                    LeaseState::Unknown { has_other_candidate } => {
                        tokio::select! {
                            () = sleep(polling_time) => {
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

/// Waits until an attempt to connect or to poll fails.
async fn next_failure(mut status: watch::Receiver<ReaderStatus>) {
    while status.changed().await.is_ok() && status.borrow().state != ReaderState::Offline {}
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::rfid::reader::ReaderSettings;

    /// The seconds at which a working reader is disconnected in five minutes without the database.
    async fn pause_times(can_be_taken_over: bool, has_other_candidate: bool) -> Vec<u64> {
        let reader = SharedReader {
            settings: ReaderSettings::new("rack", "llrp://192.0.2.1".parse().unwrap()),
            status: watch::Sender::default(),
            lease: watch::Sender::new(LeaseState::Unknown { has_other_candidate }),
        };
        let began = Instant::now();
        let closed = Mutex::new(Vec::new());
        let times = &closed;
        let poll = |stop_polling: CancellationToken| async move {
            stop_polling.cancelled().await;
            times.lock().unwrap().push(began.elapsed().as_secs());
        };
        let run =
            PollingSchedule::new(&reader, can_be_taken_over).run(poll, CancellationToken::new());
        timeout(Duration::from_mins(5), run).await.unwrap_err();
        closed.into_inner().unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn pauses_soon_for_another_candidate_seldom_otherwise_and_never_if_none_can_take_over() {
        assert_eq!(pause_times(true, true).await, [3, 13, 75, 197]);
        assert_eq!(pause_times(true, false).await, [60, 182]);
        assert_eq!(pause_times(false, true).await, [0; 0]);
    }
}
