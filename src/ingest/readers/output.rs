//! Receives what a reader's task learns.
//!
//! Polls go to the tracker, and from there to the inlet. A logger's memory goes straight to the
//! database instead: the download may move on only once a chunk is committed, and in an outage the
//! samples are safe in the logger.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::{Instant, timeout};

use super::PollingSettings;
use super::placement::ReaderPlacement;
use super::tracker::Tracker;
use crate::app::readings::Recorder;
use crate::domain::reports::{Batch, ChipReport, Origin, TagRef};
use crate::domain::tag::{Antenna, Identity, LogPosition, Tid};
use crate::domain::units::Timestamp;
use crate::rfid::reader::output::{LogChunk, PollResult, ReaderOutput, StorageUnavailable};
use crate::store;

/// How long a reader waits for the database before it goes back to polling.
const STORE_TIMEOUT: Duration = Duration::from_secs(5);

/// What the outputs of all readers share.
#[derive(Debug)]
pub(super) struct OutputContext {
    recorder: Recorder,
    tracker: Mutex<Tracker>,
    /// The zero of the tracker's monotonic clock.
    started: Instant,
}

impl OutputContext {
    pub fn new(recorder: Recorder, settings: &PollingSettings) -> Self {
        let tracker = Tracker::new(settings.sample_interval, settings.policies.clone());
        Self { recorder, tracker: Mutex::new(tracker), started: Instant::now() }
    }

    pub fn tracker(&self) -> MutexGuard<'_, Tracker> {
        // One reader's panic must not stop the others.
        self.tracker.lock().unwrap_or_else(PoisonError::into_inner)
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

    async fn deliver(&self, poll: PollResult) {
        let mut tracker = self.context.tracker();
        tracker.add_poll(&self.placement.reader, poll, self.context.started.elapsed());
    }

    async fn log_positions(
        &self,
        loggers: &[Identity],
    ) -> Result<HashMap<Tid, LogPosition>, StorageUnavailable> {
        let tids: Vec<_> = loggers.iter().map(|logger| &logger.tid).collect();
        with_store_timeout(self.context.recorder.log_positions(&tids)).await
    }

    async fn commit_log(
        &self,
        LogChunk { identity, mut samples, position }: LogChunk,
    ) -> Result<(), StorageUnavailable> {
        let now = Timestamp::now();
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
