//! When a tag is next due for one kind of work.

use std::time::Duration;

use tokio::time::Instant;

use crate::rfid::gen2::AccessFailure;

/// A tag at the edge of the field can be heard and not read. It must not use up every poll.
const MAX_RETRY_DELAY: Duration = Duration::from_secs(60);
/// Failures in a row that are still put down to chance.
const PERSISTENT_FAILURE_COUNT: u32 = 3;

/// The poll under way.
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
    /// The work has neither been finished nor failed since the tag arrived.
    is_pending: bool,
}

impl ReadSchedule {
    pub fn due_now(poll: PollTiming) -> Self {
        Self { due: poll.start, failures: None, is_pending: true }
    }

    /// For a tag that has just arrived, about which earlier results say nothing.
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

    /// Makes it due, without losing its place if it was already.
    pub fn bring_forward(&mut self, to: Instant) {
        self.due = self.due.min(to);
    }

    /// No wait means that the work is not finished, and may have another turn in this poll.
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

    /// A failure that is more than bad luck.
    pub fn persistent_failure(&self) -> Option<AccessFailure> {
        let (failure, count) = self.failures?;
        (count >= PERSISTENT_FAILURE_COUNT || failure == AccessFailure::Unsupported)
            .then_some(failure)
    }
}
