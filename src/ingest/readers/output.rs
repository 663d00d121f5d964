//! Receives what a reader's task learns.
//!
//! Polls go to the tracker, and from there to the inlet. A logger's memory goes straight to the
//! database instead: the download may move on only once a chunk is committed, and in an outage, or
//! while the clock is behind, the samples are safe in the logger.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::PollingSettings;
use super::placement::ReaderPlacement;
use super::tracker::Tracker;
use crate::app::clock::Clock;
use crate::app::readings::Recorder;
use crate::domain::clock::ClockReading;
use crate::domain::reports::{Batch, ChipReport, Origin, TagRef};
use crate::domain::tag::{Antenna, Identity, LogPosition, Tid};
use crate::domain::units::{Seconds, Timestamp};
use crate::rfid::reader::output::{LogChunk, PollResult, ReaderOutput, StorageUnavailable};
use crate::store;

/// How long a reader waits for the database before it goes back to polling.
const STORE_TIMEOUT: Duration = Duration::from_secs(5);
/// A poll that seems older when it is delivered was stamped before a step of the clock.
const MAX_POLL_AGE: Seconds = Seconds::minutes(5);

/// What the outputs of all readers share.
#[derive(Debug)]
pub(super) struct OutputContext {
    recorder: Recorder,
    clock: Clock,
    state: Mutex<TrackerState>,
    /// The zero of the tracker's monotonic clock.
    started: Instant,
}

#[derive(Debug)]
struct TrackerState {
    tracker: Tracker,
    /// The clock by which everything in the tracker was stamped.
    stamped_by: ClockReading,
    /// What the tracker held at each step of the clock since batches were last taken.
    before_steps: Vec<(Batch, ClockReading)>,
}

impl OutputContext {
    pub fn new(recorder: Recorder, settings: &PollingSettings) -> Self {
        let clock = settings.clock.clone();
        let state = TrackerState {
            tracker: Tracker::new(settings.sample_interval, settings.policies.clone()),
            stamped_by: clock.read(),
            before_steps: Vec::new(),
        };
        Self { recorder, clock, state: Mutex::new(state), started: Instant::now() }
    }

    /// `change` is also given the time.
    pub fn with_tracker(&self, change: impl FnOnce(&mut Tracker, Timestamp)) {
        let state = &mut *self.state();
        change(&mut state.tracker, state.stamped_by.now);
    }

    /// The batch that `take` gets from the tracker, after any from before a step of the clock.
    pub fn take_batches(
        &self,
        take: impl FnOnce(&mut Tracker, Timestamp) -> Batch,
    ) -> Vec<(Batch, ClockReading)> {
        let state = &mut *self.state();
        let mut batches = std::mem::take(&mut state.before_steps);
        batches.push((take(&mut state.tracker, state.stamped_by.now), state.stamped_by));
        batches
    }

    /// Empties the tracker first if the clock has been stepped, so that it never mixes two clocks' times.
    fn state(&self) -> MutexGuard<'_, TrackerState> {
        // One reader's panic must not stop the others.
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let clock = self.clock.read();
        let before = std::mem::replace(&mut state.stamped_by, clock);
        if !clock.continues(&before) {
            let batch = state.tracker.start_afresh();
            state.before_steps.push((batch, before));
        }
        state
    }
}

/// Passes one reader's polls to the tracker, and its loggers' downloads to the database.
#[derive(Debug, Clone)]
pub(super) struct TrackedOutput {
    context: Arc<OutputContext>,
    placement: ReaderPlacement,
}

impl TrackedOutput {
    pub fn new(context: Arc<OutputContext>, placement: ReaderPlacement) -> Self {
        Self { context, placement }
    }
}

impl ReaderOutput for TrackedOutput {
    fn is_till(&self, antenna: Antenna) -> bool {
        self.placement.is_till(antenna)
    }

    async fn deliver(&self, mut poll: PollResult) {
        self.context.with_tracker(|tracker, now| {
            if !(now - MAX_POLL_AGE..=now).contains(&poll.at) {
                poll.at = now;
            }
            tracker.add_poll(&self.placement.reader, poll, self.context.started.elapsed());
        });
    }

    async fn log_positions(
        &self,
        loggers: &[Identity],
    ) -> Result<HashMap<Tid, LogPosition>, StorageUnavailable> {
        self.context.clock.now().map_err(|_| StorageUnavailable)?;
        let tids: Vec<_> = loggers.iter().map(|logger| &logger.tid).collect();
        with_store_timeout(self.context.recorder.log_positions(&tids)).await
    }

    async fn commit_log(
        &self,
        LogChunk { identity, mut samples, position }: LogChunk,
    ) -> Result<(), StorageUnavailable> {
        let now = self.context.clock.now().map_err(|_| StorageUnavailable)?;
        let count = samples.len();
        samples.retain(|sample| sample.check(now).is_ok());
        if samples.len() < count {
            tracing::warn!(epc = %identity.epc, samples = count - samples.len(), "refused implausible samples in a log");
        }
        let tag = TagRef { epc: identity.epc.clone(), tid: Some(identity.tid.clone()) };
        let batch = Batch {
            samples: vec![(Origin::Tag(tag), samples)],
            log_positions: vec![(identity.tid.clone(), position)],
            chips: vec![ChipReport { identity, at: now, conditions: None }],
            ..Batch::default()
        };
        with_store_timeout(self.context.recorder.record(&batch)).await
    }
}

async fn with_store_timeout<T>(
    work: impl Future<Output = store::Result<T>>,
) -> Result<T, StorageUnavailable> {
    let outcome = timeout(STORE_TIMEOUT, work).await.map_err(|_| StorageUnavailable)?;
    outcome.map_err(|error| {
        if !error.is_transient() {
            tracing::error!(%error, "cannot store a log");
        }
        StorageUnavailable
    })
}
