//! The service that gets what sources observe into the database, and loses none of it in an outage.
//!
//! ```text
//! source -> Inlet -> Backlog (memory, then the spool on disk) -> Writer -> app::readings
//! ```
//!
//! A source is a task that submits checked batches to the [`Inlet`]. [`Ingest::start`] spawns it,
//! and [`Ingest::finish`] waits for it before the writer stops. So far the only source is
//! [`readers`].

mod backlog;
mod batches;
mod held;
mod inlet;
mod metrics;
mod readers;
mod spool;
#[cfg(test)]
mod tests;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use prometheus_client::registry::Registry;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use backlog::Backlog;
use held::HeldBatches;
use inlet::Inlet;
use metrics::IngestMetrics;
use readers::ReaderSource;
pub use readers::{PollingSettings, Readers};
use writer::Writer;

use crate::app::readings::Recorder;
use crate::store::Db;

/// The settings that cannot change while the service runs.
#[derive(Debug)]
pub struct IngestSettings {
    pub spool_folder: PathBuf,
    pub max_spool_bytes: u64,
    pub polling: PollingSettings,
}

/// The running service. Call [`finish`](Self::finish), or the last readings are lost.
pub struct Ingest {
    readers: ReaderSource,
    metrics: IngestMetrics,
    writer: JoinHandle<anyhow::Result<()>>,
    /// Cancelled once every source has submitted its last batch.
    stop_writer: CancellationToken,
}

impl Ingest {
    /// Opens the spool and begins to store what it holds. There are no readers until
    /// [`Readers::set`] is called. The sources run until `stop`, which is also cancelled if one of
    /// ingest's own tasks panics.
    pub fn start(
        db: &Db,
        recorder: &Recorder,
        settings: IngestSettings,
        stop: &CancellationToken,
    ) -> anyhow::Result<Self> {
        let folder = &settings.spool_folder;
        let limit = settings.max_spool_bytes;
        let unusable = || format!("cannot use {} as the spool", folder.display());
        let backlog =
            Backlog::open(folder, limit, backlog::MAX_WRITE_SPAN).with_context(unusable)?;
        let metrics = backlog.metrics().clone();
        let held = HeldBatches::open(&folder.join("held"), limit, metrics.lost.clone());
        let inlet = Inlet::new(backlog, held.with_context(unusable)?);
        let stop_writer = CancellationToken::new();
        let writer = Writer::new(db.clone(), recorder.clone(), inlet.clone());
        Ok(Self {
            writer: spawn_essential(writer.run(stop_writer.clone()), stop),
            readers: ReaderSource::start(db, recorder, inlet, Arc::new(settings.polling), stop),
            metrics,
            stop_writer,
        })
    }

    /// The handle that adds, changes and removes readers.
    pub fn readers(&self) -> &Readers {
        &self.readers.handle
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        self.metrics.register(registry);
        registry.register_collector(Box::new(self.readers.metrics.clone()));
    }

    /// Call this after `stop` is cancelled. It waits for the sources to close, and stores their
    /// last readings while the leases are given up. It fails if some readings reached neither the
    /// database nor the spool.
    pub async fn finish(self) -> anyhow::Result<()> {
        let submitted = self.readers.supervisor.await;
        self.stop_writer.cancel();
        let (stored, released) = tokio::join!(self.writer, self.readers.leases);
        submitted.and(stored).context("the last readings may not have been stored")??;
        Ok(released?)
    }
}

/// Spawns a task and cancels `stop` when it ends. Without the task, the service would look healthy
/// but store nothing.
fn spawn_essential<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
    stop: &CancellationToken,
) -> JoinHandle<T> {
    let stop = stop.clone().drop_guard();
    tokio::spawn(async move {
        let _stop = stop;
        task.await
    })
}
