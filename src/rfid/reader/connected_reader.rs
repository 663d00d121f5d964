//! Runs scripts of any size through a driver: splits them to fit the reader's limits, and retries
//! the operations that fail.

use super::{Access, Driver, DriverError, ReaderSettings};
use crate::rfid::gen2::{AccessFailure, AccessOutcome, Operation, Script};

/// A read that fails often succeeds a moment later.
const MAX_ATTEMPTS: u8 = 3;

/// A connected reader: its driver, with splitting and retries on top.
pub struct ConnectedReader<D> {
    pub driver: D,
    max_read_words: u16,
    /// The counts since the poller last took them.
    pub access_counts: AccessCounts,
}

/// How many accesses to tags' memory were attempted, and how many of them failed.
#[derive(Debug, Default)]
pub struct AccessCounts {
    pub attempts: u64,
    pub failed: u64,
}

/// An access that may take several calls to the driver, with its results so far.
struct PendingAccess {
    access: Access,
    outcome: AccessOutcome,
    /// Whether a retry can go on from the operation that failed, as a script of plain reads can. A
    /// Select or a write prepares the operations after it only while the carrier stays on, so a
    /// script that has one must start again.
    resumable: bool,
    attempts_left: u8,
}

impl<D: Driver> ConnectedReader<D> {
    pub fn new(driver: D, settings: &ReaderSettings) -> Self {
        Self {
            driver,
            max_read_words: settings.max_read_words,
            access_counts: AccessCounts::default(),
        }
    }

    /// How many tags a caller should serve before it checks its deadline again.
    pub fn batch_size(&self) -> usize {
        self.driver.info().limits.accesses.max(1)
    }

    /// Returns one outcome for each access. The accesses must have different EPCs. A long read is
    /// split, so its words come back as several entries of the outcome.
    pub async fn run(&mut self, accesses: Vec<Access>) -> Result<Vec<AccessOutcome>, DriverError> {
        let limits = self.driver.info().limits;
        let read_words = limits.read_words.min(self.max_read_words).max(1);
        let mut jobs: Vec<PendingAccess> =
            accesses.into_iter().map(|a| PendingAccess::new(a, read_words)).collect();
        loop {
            let unfinished = jobs.iter_mut().filter(|job| job.attempts_left > 0);
            let batch: Vec<&mut PendingAccess> = unfinished.take(limits.accesses.max(1)).collect();
            if batch.is_empty() {
                return Ok(jobs.into_iter().map(|job| job.outcome).collect());
            }
            let parts: Vec<Access> =
                batch.iter().map(|job| job.next_part(limits.operations)).collect();
            let mut outcomes = self.driver.access(&parts).await?.into_iter();
            for (job, part) in batch.into_iter().zip(&parts) {
                let outcome = validate_outcome(outcomes.next().unwrap_or_default(), &part.script);
                self.access_counts.attempts += 1;
                self.access_counts.failed += u64::from(outcome.failure.is_some());
                job.record(outcome);
            }
        }
    }

    /// Runs one access, and returns all the words that it read.
    pub async fn run_one(
        &mut self,
        access: Access,
    ) -> Result<Result<Vec<u16>, AccessFailure>, DriverError> {
        Ok(self.run(vec![access]).await?.remove(0).words())
    }
}

impl PendingAccess {
    fn new(mut access: Access, read_words: u16) -> Self {
        let Script { selects, operations } = &mut access.script;
        *operations =
            operations.drain(..).flat_map(|whole| split_read(whole, read_words)).collect();
        let only_reads = operations.iter().all(|op| matches!(op, Operation::Read { .. }));
        let resumable = selects.is_empty() && only_reads;
        Self { access, outcome: AccessOutcome::default(), resumable, attempts_left: MAX_ATTEMPTS }
    }

    fn next_part(&self, max_operations: usize) -> Access {
        let mut part = self.access.clone();
        if self.resumable {
            part.script.operations.drain(..self.outcome.completed.len());
            part.script.operations.truncate(max_operations.max(1));
        }
        part
    }

    fn record(&mut self, AccessOutcome { completed, failure }: AccessOutcome) {
        if !self.resumable {
            self.outcome.completed.clear();
        } else if !completed.is_empty() {
            self.attempts_left = MAX_ATTEMPTS;
        }
        self.outcome.completed.extend(completed);
        self.outcome.failure = failure;
        self.attempts_left = match failure {
            None if self.outcome.completed.len() < self.access.script.operations.len() => {
                MAX_ATTEMPTS
            }
            None => 0,
            Some(
                AccessFailure::NotFound
                | AccessFailure::Overrun
                | AccessFailure::Locked
                | AccessFailure::Unsupported,
            ) => 0,
            Some(_) => self.attempts_left - 1,
        };
    }
}

fn split_read(operation: Operation, max_words: u16) -> Vec<Operation> {
    let Operation::Read { bank, word, count } = operation else { return vec![operation] };
    let part = |from: u16| Operation::read(bank, word + from, max_words.min(count - from));
    (0..count).step_by(max_words.into()).map(part).collect()
}

/// Truncates an outcome at the first result that does not match its operation. One word too few or
/// too many would move every later sample of a log to a wrong time.
fn validate_outcome(outcome: AccessOutcome, script: &Script) -> AccessOutcome {
    let failure = outcome.failure.unwrap_or(AccessFailure::Reader);
    let mut completed = outcome.completed.into_iter();
    let result = |operation: &Operation| match (operation, completed.next().ok_or(failure)?) {
        (Operation::Read { count, .. }, words) if words.len() == usize::from(*count) => Ok(words),
        (Operation::Read { .. }, _) => Err(AccessFailure::Reader),
        (Operation::Write { .. }, _) => Ok(Vec::new()),
    };
    match script.operations.iter().map(result).collect() {
        // The driver reported a failure although every operation has a result, so none of the
        // results can be trusted.
        AccessOutcome { failure: None, .. } if outcome.failure.is_some() => {
            AccessOutcome::failed(failure)
        }
        whole => whole,
    }
}
