//! Tracks when a tag is next due for one kind of read, and backs off after failures.

use std::time::Duration;

use tokio::time::Instant;

use crate::rfid::gen2::AccessFailure;

/// The limit of the backoff. A tag at the edge of the field can be heard but not read, and without
/// a backoff its retries would use up every poll.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);
/// After this many failures in a row, we no longer put them down to chance.
const PERSISTENT_FAILURE_COUNT: u32 = 3;

/// The start of the current poll, and the interval between polls.
#[derive(Debug, Clone, Copy)]
pub struct PollTiming {
    pub start: Instant,
    pub interval: Duration,
}

#[derive(Debug)]
pub struct ReadSchedule {
    pub due: Instant,
    /// The last failure, and how many there have been in a row.
    failures: Option<(AccessFailure, u32)>,
    /// The read has neither been finished nor failed since the tag arrived.
    is_pending: bool,
}

impl ReadSchedule {
    pub fn due_now(poll: PollTiming) -> Self {
        Self { due: poll.start, failures: None, is_pending: true }
    }

    /// Makes the read due and pending again, for a tag that has just arrived, since earlier results
    /// say nothing about it.
    pub fn restart(&mut self, poll: PollTiming) {
        self.bring_forward(poll.start);
        self.is_pending = true;
    }

    pub fn is_pending(&self) -> bool {
        self.is_pending
    }

    pub fn is_due(&self, poll: PollTiming) -> bool {
        self.due <= poll.start
    }

    /// Makes the read due at `to`. One that was due earlier keeps its place in the queue.
    pub fn bring_forward(&mut self, to: Instant) {
        self.due = self.due.min(to);
    }

    /// Makes the read due again after `wait`. A zero `wait` means that it is not finished, and may
    /// go on in this poll.
    pub fn succeeded(&mut self, poll: PollTiming, wait: Duration) {
        let is_pending = self.is_pending && wait.is_zero();
        *self = Self { due: poll.start + wait, failures: None, is_pending };
    }

    pub fn failed(&mut self, poll: PollTiming, failure: AccessFailure) {
        let count = self.failures.map_or(1, |(_, count)| count.saturating_add(1));
        let doublings = count.saturating_sub(PERSISTENT_FAILURE_COUNT).min(10);
        self.due = poll.start + (poll.interval * (1 << doublings)).min(MAX_RETRY_DELAY);
        self.failures = Some((failure, count));
        self.is_pending = false;
    }

    /// Why the last attempt failed, if it did.
    pub fn last_failure(&self) -> Option<AccessFailure> {
        self.failures.map(|(failure, _)| failure)
    }

    pub fn has_failed(&self) -> bool {
        self.failures.is_some()
    }

    /// The last failure, if it has repeated too often to be chance, or if the reader cannot do the
    /// read at all.
    pub fn persistent_failure(&self) -> Option<AccessFailure> {
        let (failure, count) = self.failures?;
        (count >= PERSISTENT_FAILURE_COUNT || failure == AccessFailure::Unsupported)
            .then_some(failure)
    }
}
