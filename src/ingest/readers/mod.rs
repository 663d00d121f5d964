//! The source that polls RFID readers. Readers are known by name, and the [`Readers`] handle adds,
//! changes and removes them while the service runs.
//!
//! The `supervisor` runs a task for each reader. That task polls while its lease allows it
//! (`lease_state`, `leases`), and hands each poll through its `output` to the `tracker`. The supervisor
//! submits the tracker's batches to the inlet.

mod lease_state;
mod leases;
mod metrics;
mod output;
mod placement;
mod supervisor;
mod tracker;

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use lease_state::LeaseState;
use leases::Leases;
use metrics::ReaderMetrics;
use output::OutputContext;
use supervisor::{Request, Supervisor};

use super::{Inlet, spawn_essential};
use crate::app::clock::Clock;
use crate::app::readings::Recorder;
use crate::domain::exposure::Policies;
use crate::domain::presence::ZoneSettings;
use crate::domain::units::Seconds;
use crate::rfid::reader::{ReaderSettings, ReaderStatus};
use crate::rfid::{HexPrefix, TagSettings};
use crate::store::Db;
use crate::store::leases::Instance;

/// The settings that all readers share.
#[derive(Debug)]
pub struct PollingSettings {
    /// What people call this instance of the service.
    pub instance_name: String,
    /// The same for every run from one data directory, so that a restart gets its leases back.
    pub data_dir_id: String,
    /// Whether instances on other machines can use our database, and so take over our readers.
    pub is_database_shared: bool,
    pub clock: Clock,
    pub sample_interval: Seconds,
    pub policies: Arc<Policies>,
    pub tags: Arc<TagSettings>,
    /// If this is empty, every tag is taken.
    pub epc_prefixes: Vec<HexPrefix>,
}

/// A handle to this instance's readers. Its clones control the same readers.
#[derive(Debug, Clone)]
pub struct Readers {
    requests: mpsc::UnboundedSender<Request>,
}

impl Readers {
    /// Makes `readers` the whole set of this instance's readers. A reader is restarted if its
    /// settings differ from before, or if one of its zones has another `missing_after` or has
    /// become or ceased to be a till. Other readers are not touched.
    ///
    /// The arguments must have passed the configuration's checks: names are distinct, and `zones`
    /// has every zone that a reader names. Saving the zones in the database is up to the caller.
    ///
    /// When this returns, removed and changed readers are disconnected, and what they collected is
    /// in the inlet. The leases are up to date too, or will be once the database is back. The
    /// change is completed even if this future is dropped. Nothing happens once the service is
    /// stopping.
    pub async fn set(&self, readers: &[ReaderSettings], zones: &[ZoneSettings]) {
        let (done, is_done) = oneshot::channel();
        let request = Request { readers: readers.to_vec(), zones: zones.to_vec(), done };
        // Both steps fail only if the supervisor has stopped.
        if self.requests.send(request).is_ok() {
            let _ = is_done.await;
        }
    }
}

/// The running source.
pub(super) struct ReaderSource {
    pub handle: Readers,
    pub metrics: ReaderMetrics,
    /// Ends once every reader is disconnected and the last batch is submitted.
    pub supervisor: JoinHandle<()>,
    /// Ends after the supervisor, once the leases are given up.
    pub leases: JoinHandle<()>,
}

impl ReaderSource {
    /// Starts with no readers, and runs until `stop`.
    pub fn start(
        db: &Db,
        recorder: &Recorder,
        inlet: Inlet,
        settings: Arc<PollingSettings>,
        stop: &CancellationToken,
    ) -> Self {
        let list = ReaderList::default();
        let metrics = ReaderMetrics::new(db.clone(), list.clone());
        let instance = Instance::new(&settings.data_dir_id, &settings.instance_name);
        let leases = Arc::new(Leases::new(db.clone(), instance, list.clone()));
        let outputs = OutputContext::new(recorder.clone(), &settings);
        let supervisor = Supervisor::new(
            db.clone(),
            settings,
            inlet,
            outputs,
            leases.clone(),
            list,
            stop.clone(),
        );

        let (requests, received) = mpsc::unbounded_channel();
        let all_closed = CancellationToken::new();
        let closed_guard = all_closed.clone().drop_guard();
        let supervise = async move {
            let _closed_guard = closed_guard;
            supervisor.run(received).await;
        };
        Self {
            handle: Readers { requests },
            metrics,
            supervisor: spawn_essential(supervise, stop),
            leases: spawn_essential(async move { leases.run(all_closed).await }, stop),
        }
    }
}

/// This instance's present readers. The supervisor writes it, and the leases and metrics read it.
type ReaderList = watch::Sender<Vec<SharedReader>>;

/// What one reader's task shares with the leases and the metrics.
#[derive(Debug, Clone)]
struct SharedReader {
    settings: ReaderSettings,
    /// Written by the reader's task.
    status: watch::Sender<ReaderStatus>,
    /// Written by [`Leases`].
    lease: watch::Sender<LeaseState>,
}

impl SharedReader {
    fn name(&self) -> &str {
        &self.settings.name
    }
}
