//! Starts and stops the readers' tasks to match the wanted set, and submits what they collect.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::JoinHandle;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::sync::CancellationToken;

use super::lease_state::{LeaseState, PollingSchedule};
use super::leases::Leases;
use super::output::{OutputContext, TrackedOutput};
use super::placement::ReaderPlacement;
use super::tracker::Tracker;
use super::{PollingSettings, ReaderList, SharedReader};
use crate::domain::presence::ZoneSettings;
use crate::domain::reports::Batch;
use crate::domain::units::Timestamp;
use crate::ingest::Inlet;
use crate::rfid::reader::{self, ReaderSettings, ReaderStatus};
use crate::store::{Db, log_failure};

/// How often the tracker's batch is submitted. Each scan at a till is delayed by up to this long.
const SUBMIT_INTERVAL: Duration = Duration::from_millis(100);
const STEP_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A call of [`Readers::set`](super::Readers::set).
#[derive(Debug)]
pub(super) struct Request {
    pub readers: Vec<ReaderSettings>,
    pub zones: Vec<ZoneSettings>,
    pub done: oneshot::Sender<()>,
}

pub(super) struct Supervisor {
    db: Db,
    settings: Arc<PollingSettings>,
    inlet: Inlet,
    outputs: Arc<OutputContext>,
    leases: Arc<Leases>,
    list: ReaderList,
    stop: CancellationToken,
}

/// The running readers, by name.
type ReaderTasks = HashMap<String, ReaderTask>;

struct ReaderTask {
    shared: SharedReader,
    placement: ReaderPlacement,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Supervisor {
    pub fn new(
        db: Db,
        settings: Arc<PollingSettings>,
        inlet: Inlet,
        outputs: OutputContext,
        leases: Arc<Leases>,
        list: ReaderList,
        stop: CancellationToken,
    ) -> Self {
        Self { db, settings, inlet, outputs: Arc::new(outputs), leases, list, stop }
    }

    /// Runs until the service stops. It then waits for the readers to disconnect, and submits
    /// everything that the tracker still holds.
    pub async fn run(self, requests: mpsc::UnboundedReceiver<Request>) {
        // All branches are in one task, so batches reach the inlet in the order they were made.
        tokio::select! {
            () = self.serve(requests) => {}
            () = self.submit_forever() => {}
            () = self.follow_steps_back() => {}
        }
        self.submit(|tracker, _| tracker.take_all());
    }

    async fn submit_forever(&self) {
        let mut ticks = interval(SUBMIT_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            self.submit_due();
        }
    }

    fn submit_due(&self) {
        self.submit(Tracker::take_due);
    }

    fn submit(&self, take: impl FnOnce(&mut Tracker, Timestamp) -> Batch) {
        for (batch, stamped_by) in self.outputs.take_batches(take) {
            self.inlet.submit(batch, stamped_by);
        }
    }

    /// Has the database follow each step back of the clock, once the readings from before it are stored.
    async fn follow_steps_back(&self) {
        let PollingSettings { clock, policies, .. } = &*self.settings;
        loop {
            sleep(STEP_CHECK_INTERVAL).await;
            let Some(step) = clock.step_back() else { continue };
            self.submit_due();
            while !self.inlet.backlog().is_empty() {
                sleep(SUBMIT_INTERVAL / 3).await;
            }
            let following = clock.follow_step_back(&self.db, policies, step);
            if let Err(error) = self.db.unless_disconnected(following).await {
                log_failure(&error, "cannot reset what was stored under a clock that was ahead");
            }
        }
    }

    async fn serve(&self, mut requests: mpsc::UnboundedReceiver<Request>) {
        let mut running = ReaderTasks::new();
        while let Some(Some(request)) = self.stop.run_until_cancelled(requests.recv()).await {
            self.apply(&mut running, &request.readers, &request.zones).await;
            // The caller may have stopped waiting.
            let _ = request.done.send(());
        }
        drop(requests);
        for reader in running.into_values() {
            // A panic is already logged, and must not keep the others' readings from being stored.
            let _ = reader.task.await;
        }
    }

    /// A changed reader is stopped and started again, but keeps its lease.
    async fn apply(
        &self,
        running: &mut ReaderTasks,
        wanted: &[ReaderSettings],
        zones: &[ZoneSettings],
    ) {
        self.inlet.set_zones(zones);
        let outdated = running.extract_if(|_, reader| !reader.is_among(wanted, zones));
        let outdated: Vec<_> = outdated.map(|(_, reader)| reader).collect();
        // All stop before any starts, because a reader's address may have passed to another name.
        self.stop_readers(outdated).await;

        let readers: Vec<_> = wanted.iter().map(|settings| self.share(running, settings)).collect();
        self.list.send_replace(readers.clone());
        // Renew before polling, so that we leave other instances' readers alone, and so that the
        // next request finds every reader listed.
        self.leases.renew().await;

        for reader in readers {
            let name = reader.name().to_owned();
            running.entry(name).or_insert_with(|| self.start_reader(reader, zones));
        }
    }

    /// Waits for the readers to disconnect, and submits what they had collected.
    async fn stop_readers(&self, readers: Vec<ReaderTask>) {
        readers.iter().for_each(|reader| reader.stop.cancel());
        for reader in readers {
            // A panic is already logged, and the reader must be removed all the same.
            let _ = reader.task.await;
            self.outputs
                .with_tracker(|tracker, now| tracker.remove_reader(reader.shared.name(), now));
            self.submit_due();
        }
    }

    /// The shared state for a wanted reader. One that is running keeps all of its state, and one
    /// that was stopped for a change keeps only its lease.
    fn share(&self, running: &ReaderTasks, settings: &ReaderSettings) -> SharedReader {
        if let Some(unchanged) = running.get(&settings.name) {
            return unchanged.shared.clone();
        }
        let list = self.list.borrow();
        let lease = match list.iter().find(|reader| reader.name() == settings.name) {
            Some(changed) => changed.lease.clone(),
            None => watch::Sender::new(LeaseState::Unknown { has_other_candidate: false }),
        };
        SharedReader { settings: settings.clone(), status: watch::Sender::default(), lease }
    }

    fn start_reader(&self, shared: SharedReader, zones: &[ZoneSettings]) -> ReaderTask {
        let placement = ReaderPlacement::new(&shared.settings, zones);
        self.outputs.with_tracker(|tracker, _| tracker.add_reader(placement.clone()));
        let output = TrackedOutput::new(self.outputs.clone(), placement.clone());
        let stop = self.stop.child_token();
        let polling = poll(shared.clone(), self.settings.clone(), output, stop.clone());
        let status = shared.status.clone();
        let service_stop = self.stop.clone();
        let task = tokio::spawn(async move {
            polling.await;
            // A stopped reader calls itself offline. If it is only being changed or removed, that
            // must not be published as a fault.
            if !service_stop.is_cancelled() {
                status.send_replace(ReaderStatus::default());
            }
        });
        ReaderTask { shared, placement, stop, task }
    }
}

impl ReaderTask {
    /// Whether the reader is still wanted exactly as it is running.
    fn is_among(&self, wanted: &[ReaderSettings], zones: &[ZoneSettings]) -> bool {
        let settings = &self.shared.settings;
        wanted.contains(settings) && self.placement == ReaderPlacement::new(settings, zones)
    }
}

/// Polls one reader whenever its lease allows, until `stop`.
async fn poll(
    shared: SharedReader,
    settings: Arc<PollingSettings>,
    output: TrackedOutput,
    stop: CancellationToken,
) {
    let can_be_taken_over = settings.is_database_shared && !shared.settings.url.is_serial();
    let schedule = PollingSchedule::new(&shared, can_be_taken_over);
    let connect_and_poll = move |disconnect| {
        reader::run(
            shared.settings.clone(),
            settings.tags.clone(),
            settings.epc_prefixes.clone(),
            output.clone(),
            shared.status.clone(),
            disconnect,
        )
    };
    schedule.run(connect_and_poll, stop).await;
}
