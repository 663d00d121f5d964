//! Turns readers' polls into samples and sightings, and gets them into the store in batches.

mod backlog;
mod batches;
mod metrics;
pub mod readers;
mod spool;
mod writer;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior, timeout};
use tokio_util::sync::CancellationToken;

pub use backlog::Backlog;
use readers::tracker::Tracker;
pub use readers::tracker::{AntennaZone, ReaderPlacement};
use writer::Writer;

use crate::app::readings::Recorder;
use crate::domain::exposure::Policies;
use crate::domain::reports::{Batch, ChipReport, Origin, TagRef};
use crate::domain::tag::{Antenna, Identity, LogPosition, Tid};
use crate::domain::units::{Seconds, Timestamp};
use crate::rfid::reader::sink::{LogChunk, Round, Sink, Unavailable};
use crate::store::{self, Db};

/// How long news waits to be batched. The till feels this.
const COLLECT_INTERVAL: Duration = Duration::from_millis(100);
/// How long a reader waits for the store before it goes back to polling.
const STORE_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the database gets to take the last readings, before they are left in the spool.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);

/// What all readers of this instance feed.
#[derive(Debug)]
pub struct Ingest {
    db: Db,
    recorder: Recorder,
    placements: Vec<ReaderPlacement>,
    tracker: Mutex<Tracker>,
    started: Instant,
}

impl Ingest {
    pub fn new(
        db: Db,
        recorder: Recorder,
        policies: Arc<Policies>,
        sample_interval: Seconds,
        readers: Vec<ReaderPlacement>,
    ) -> Arc<Self> {
        let tracker = Mutex::new(Tracker::new(sample_interval, policies, readers.clone()));
        Arc::new(Self { db, recorder, placements: readers, tracker, started: Instant::now() })
    }

    /// The sink for the reader at this place in the list given to [`new`](Self::new).
    pub fn sink_for(self: &Arc<Self>, reader: usize) -> ReaderSink {
        ReaderSink { ingest: self.clone(), reader }
    }

    /// Stores what the readers deliver until `stop`, and then all that is still held. Fails if
    /// some of that reached neither the database nor the spool.
    pub async fn run(
        self: Arc<Self>,
        backlog: Backlog,
        stop: CancellationToken,
    ) -> anyhow::Result<()> {
        let writer = Writer::new(&self.db, &self.recorder, backlog);
        tokio::select! {
            () = self.collect(&writer, stop) => {}
            () = writer.forward() => {}
        }
        writer.finish()
    }

    async fn collect(&self, writer: &Writer<'_>, stop: CancellationToken) {
        let mut ticks = tokio::time::interval(COLLECT_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while stop.run_until_cancelled(ticks.tick()).await.is_some() {
            let batch = self.tracker().take_due(Timestamp::now());
            writer.push(batch);
        }
        let batch = self.tracker().take_all();
        writer.push(batch);
        let deadline = Instant::now() + DRAIN_TIMEOUT;
        while !writer.is_idle() && !self.db.is_unavailable() && ticks.tick().await < deadline {
            writer.push(Batch::default());
        }
    }

    fn tracker(&self) -> MutexGuard<'_, Tracker> {
        // One reader's panic must not stop the others.
        self.tracker.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One reader's way in.
#[derive(Debug, Clone)]
pub struct ReaderSink {
    ingest: Arc<Ingest>,
    reader: usize,
}

impl Sink for ReaderSink {
    fn is_till(&self, antenna: Antenna) -> bool {
        self.ingest.placements[self.reader].is_till(antenna)
    }

    async fn deliver(&self, round: Round) {
        self.ingest.tracker().take_round(self.reader, round, self.ingest.started.elapsed());
    }

    async fn log_positions(
        &self,
        loggers: &[Identity],
    ) -> Result<HashMap<Tid, LogPosition>, Unavailable> {
        let tids: Vec<_> = loggers.iter().map(|logger| &logger.tid).collect();
        with_store_timeout(self.ingest.recorder.log_positions(&tids)).await
    }

    async fn commit_log(
        &self,
        LogChunk { identity, mut samples, position }: LogChunk,
    ) -> Result<(), Unavailable> {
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
        with_store_timeout(self.ingest.recorder.record(&batch)).await
    }
}

async fn with_store_timeout<T>(
    work: impl Future<Output = store::Result<T>>,
) -> Result<T, Unavailable> {
    let outcome = timeout(STORE_TIMEOUT, work).await.map_err(|_| Unavailable)?;
    outcome.map_err(|error| {
        if !error.is_transient() {
            tracing::error!(%error, "cannot store a log");
        }
        Unavailable
    })
}
