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

use super::Post;
use crate::rfid::reader::{ReaderState, ReaderStatus};

/// How often a new holder tries a reader that the old one may still be using.
const KNOCK: Duration = Duration::from_millis(500);
/// How long an instance that is adrift lets go for: several knocks, and a connection.
const OPENING: Duration = Duration::from_secs(2);
/// How long it stays away from a reader that a rival probably has.
const RETREAT: Duration = Duration::from_secs(10);
/// How long it polls between openings. The first two are for a known rival, whose takeover they
/// bring within 30 s. If none came by then, it is probably the database that is down.
const TURNS: [u64; 6] = [3, 8, 60, 120, 300, 600];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Duty {
    /// We hold its lease.
    Hold { has_rival: bool, knock_until: Instant },
    /// Another instance does.
    StandBy,
    /// We have been without the database for longer than a lease lasts.
    Adrift { has_rival: bool },
}

impl Duty {
    pub fn has_rival(self) -> bool {
        match self {
            Self::Hold { has_rival, .. } | Self::Adrift { has_rival } => has_rival,
            Self::StandBy => true,
        }
    }
}

/// Starts and stops the polling of one reader.
pub struct Shifts {
    duty: watch::Receiver<Duty>,
    status: watch::Sender<ReaderStatus>,
    /// Whether an instance on another machine could poll it.
    is_shared: bool,
    /// How many openings we have left since we went adrift.
    openings: usize,
}

impl Shifts {
    pub fn new(post: &Post, is_shared: bool) -> Self {
        Self { duty: post.duty.subscribe(), status: post.status.clone(), is_shared, openings: 0 }
    }

    /// `poll` polls the reader until the token that it is given is cancelled, and then closes it.
    pub async fn work<F: Future<Output = ()>>(
        mut self,
        poll: impl Fn(CancellationToken) -> F,
        stop: CancellationToken,
    ) {
        while stop.run_until_cancelled(self.called_up()).await.is_some() {
            let shift = stop.child_token();
            let mut polling = pin!(poll(shift.clone()));
            let pause = tokio::select! {
                () = &mut polling => return,
                pause = self.next_pause() => pause,
            };
            let last = self.status.borrow().clone();
            shift.cancel();
            polling.await;
            // A fault stands until an attempt succeeds, and is not logged anew for each.
            let is_offline = last.state == ReaderState::Offline;
            self.status.send_replace(if is_offline { last } else { ReaderStatus::default() });
            stop.run_until_cancelled(timeout(pause, self.duty.changed())).await;
        }
    }

    async fn called_up(&mut self) {
        if *self.duty.borrow() == Duty::StandBy {
            self.openings = 0;
        }
        // The sender outlives us.
        let _ = self.duty.wait_for(|duty| *duty != Duty::StandBy).await;
    }

    /// Returns when it is time to let go of the reader, with how long for.
    async fn next_pause(&mut self) -> Duration {
        loop {
            let duty = *self.duty.borrow_and_update();
            let failure = failure(self.status.subscribe());
            let pause = async {
                match duty {
                    Duty::StandBy => Duration::ZERO,
                    Duty::Hold { knock_until, .. } => {
                        self.openings = 0;
                        failure.await;
                        if Instant::now() < knock_until { KNOCK } else { pending().await }
                    }
                    Duty::Adrift { .. } if !self.is_shared => pending().await,
                    Duty::Adrift { has_rival } => {
                        let turn = self.openings + if has_rival { 0 } else { 2 };
                        tokio::select! {
                            () = sleep(Duration::from_secs(TURNS[turn.min(TURNS.len() - 1)])) => {
                                self.openings += 1;
                                OPENING
                            }
                            () = failure, if has_rival => RETREAT,
                        }
                    }
                }
            };
            tokio::select! {
                pause = pause => return pause,
                Ok(()) = self.duty.changed() => {}
            }
        }
    }
}

/// Waits for the next attempt that fails.
async fn failure(mut status: watch::Receiver<ReaderStatus>) {
    while status.changed().await.is_ok() && status.borrow().state != ReaderState::Offline {}
}

#[cfg(test)]
mod tests {
    use std::sync::Mutex;

    use super::*;
    use crate::rfid::reader::ReaderSettings;

    /// The seconds at which a working reader is let go in the first five minutes adrift.
    async fn openings(is_shared: bool, has_rival: bool) -> Vec<u64> {
        let post = Post {
            settings: ReaderSettings::new("rack", "llrp://192.0.2.1".parse().unwrap()),
            status: watch::Sender::default(),
            duty: watch::Sender::new(Duty::Adrift { has_rival }),
        };
        let (began, closed) = (Instant::now(), Mutex::new(Vec::new()));
        let times = &closed;
        let poll = |shift: CancellationToken| async move {
            shift.cancelled().await;
            times.lock().unwrap().push(began.elapsed().as_secs());
        };
        let work = Shifts::new(&post, is_shared).work(poll, CancellationToken::new());
        timeout(Duration::from_mins(5), work).await.unwrap_err();
        closed.into_inner().unwrap()
    }

    #[tokio::test(start_paused = true)]
    async fn lets_go_soon_for_a_rival_seldom_otherwise_and_never_of_its_own_port() {
        assert_eq!(openings(true, true).await, [3, 13, 75, 197]);
        assert_eq!(openings(true, false).await, [60, 182]);
        assert_eq!(openings(false, true).await, [0; 0]);
    }
}
