//! When a tag is next due for one kind of work.

use std::time::Duration;

use tokio::time::Instant;

use crate::rfid::gen2::Failure;

/// A tag at the edge of the field can be heard and not read. It must not use up every poll.
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// Failures in a row that are still put down to chance.
const PATIENCE: u32 = 3;

/// The poll under way.
#[derive(Debug, Clone, Copy)]
pub struct Cycle {
    pub start: Instant,
    pub interval: Duration,
}

#[derive(Debug)]
pub struct Schedule {
    pub due: Instant,
    /// The last failure, and how many there have been in a row.
    failures: Option<(Failure, u32)>,
    /// The work has neither been finished nor failed since the tag arrived.
    is_pending: bool,
}

impl Schedule {
    pub fn at_once(cycle: Cycle) -> Self {
        Self { due: cycle.start, failures: None, is_pending: true }
    }

    /// For a tag that has just arrived, about which earlier results say nothing.
    pub fn restart(&mut self, cycle: Cycle) {
        self.hasten(cycle.start);
        self.is_pending = true;
    }

    pub fn is_pending(&self) -> bool {
        self.is_pending
    }

    pub fn is_due(&self, cycle: Cycle) -> bool {
        self.due <= cycle.start
    }

    /// Makes it due, without losing its place if it was already.
    pub fn hasten(&mut self, to: Instant) {
        self.due = self.due.min(to);
    }

    /// No wait means that the work is not finished, and may have another turn in this poll.
    pub fn succeeded(&mut self, cycle: Cycle, wait: Duration) {
        let is_pending = self.is_pending && wait.is_zero();
        *self = Self { due: cycle.start + wait, failures: None, is_pending };
    }

    pub fn failed(&mut self, cycle: Cycle, failure: Failure) {
        let count = self.failures.map_or(1, |(_, count)| count.saturating_add(1));
        let doublings = count.saturating_sub(PATIENCE).min(10);
        self.due = cycle.start + (cycle.interval * (1 << doublings)).min(LONGEST_RETRY);
        self.failures = Some((failure, count));
        self.is_pending = false;
    }

    /// Why the last attempt failed, if it did.
    pub fn last_failure(&self) -> Option<Failure> {
        self.failures.map(|(failure, _)| failure)
    }

    pub fn has_failed(&self) -> bool {
        self.failures.is_some()
    }

    /// A failure that is more than bad luck.
    pub fn trouble(&self) -> Option<Failure> {
        let (failure, count) = self.failures?;
        (count >= PATIENCE || failure == Failure::Unsupported).then_some(failure)
    }
}
