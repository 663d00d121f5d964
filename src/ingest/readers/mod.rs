//! Starts a task for each reader, feeds them into ingest, and shares them with other instances.

mod lease_state;
mod leases;
mod metrics;
pub(super) mod tracker;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::sync::watch;
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::CancellationToken;

use lease_state::{LeaseState, PollingSchedule};
use leases::Leases;

use crate::api::AppState;
use crate::config::Config;
use crate::domain::presence::Presence;
use crate::domain::units::Name;
use crate::ingest::{AntennaZone, Backlog, Ingest, ReaderPlacement};
use crate::rfid::reader::{self, ReaderSettings, ReaderStatus};
use crate::service::DataDirLock;

pub struct Readers {
    tasks: JoinSet<()>,
    ingest: JoinHandle<anyhow::Result<()>>,
    leases: JoinHandle<()>,
    /// Cancelled once every reader is closed.
    closed: CancellationToken,
}

/// One reader in this instance's configuration.
#[derive(Debug, Clone)]
struct SharedReader {
    settings: ReaderSettings,
    status: watch::Sender<ReaderStatus>,
    lease: watch::Sender<LeaseState>,
}

impl Readers {
    /// They poll until the service is told to stop.
    pub async fn start(
        config: &Config,
        data_dir_lock: &DataDirLock,
        state: &AppState,
    ) -> anyhow::Result<Self> {
        let backlog = open_backlog(config)?;
        let placements = config.readers.iter().map(|reader| placement(reader, config)).collect();
        let sample_interval = config.sample_interval.seconds();
        let ingest = Ingest::new(
            state.db.clone(),
            state.recorder.clone(),
            state.policies.clone(),
            sample_interval,
            placements,
        );
        let share = |settings: &ReaderSettings| SharedReader {
            settings: settings.clone(),
            status: watch::Sender::default(),
            lease: watch::Sender::new(LeaseState::Unknown { has_other_candidate: false }),
        };
        let readers: Vec<_> = config.readers.iter().map(share).collect();
        state.metrics.extend(|registry| {
            backlog.metrics().register(registry);
            registry.register_collector(Box::new(metrics::ReaderMetrics::new(&state.db, &readers)));
        });

        let mut leases = Leases::new(&state.db, data_dir_lock, &config.instance, &readers);
        // So that we leave others' readers alone, and the first request finds every reader listed.
        leases.renew().await;

        let mut tasks = JoinSet::new();
        let tags = Arc::new(config.tags.clone());
        for (index, reader) in readers.into_iter().enumerate() {
            let is_shared = config.database_url.is_some() && !reader.settings.url.is_serial();
            let schedule = PollingSchedule::new(&reader, is_shared);
            let tags = tags.clone();
            let prefixes = config.epc_prefixes.clone();
            let sink = ingest.sink_for(index);
            let poll = move |stop| {
                let settings = reader.settings.clone();
                let status = reader.status.clone();
                reader::run(settings, tags.clone(), prefixes.clone(), sink.clone(), status, stop)
            };
            tasks.spawn(schedule.run(poll, state.stop.clone()));
        }

        let closed = CancellationToken::new();
        // Without either of these, a service that looks well would store nothing.
        Ok(Self {
            tasks,
            ingest: spawn_essential(ingest.run(backlog, closed.clone()), state),
            leases: spawn_essential(leases.run(closed.clone()), state),
            closed,
        })
    }

    /// Waits for the readers to close, then gives them up and stores their last readings.
    pub async fn finish(mut self) -> anyhow::Result<()> {
        while self.tasks.join_next().await.is_some() {}
        self.closed.cancel();
        let (stored, released) = tokio::join!(self.ingest, self.leases);
        stored.context("the last readings may not have been stored")??;
        Ok(released?)
    }
}

/// Stops the service if the task ends.
fn spawn_essential<T: Send + 'static>(
    task: impl Future<Output = T> + Send + 'static,
    state: &AppState,
) -> JoinHandle<T> {
    let stop = state.stop.clone().drop_guard();
    tokio::spawn(async move {
        let _stop = stop;
        task.await
    })
}

fn open_backlog(config: &Config) -> anyhow::Result<Backlog> {
    let watched = config.zones.iter().filter(|zone| zone.presence == Some(Presence::Watched));
    let max_span = watched.map(|zone| zone.missing_after.duration() / 4);
    let max_span = max_span.fold(Duration::from_mins(10), Duration::min);
    let folder = config.data_dir.join("spool");
    Backlog::open(&folder, u64::from(config.spool_limit_mb.get()) * 1_000_000, max_span)
        .with_context(|| format!("cannot use {} as the spool", folder.display()))
}

fn placement(reader: &ReaderSettings, config: &Config) -> ReaderPlacement {
    let place = |name: &String| {
        let name: Name = name.parse().ok()?;
        let (index, zone) = config.zones.iter().enumerate().find(|(_, zone)| zone.name == name)?;
        let is_till = zone.presence == Some(Presence::Till);
        Some(AntennaZone {
            zone: name,
            index,
            is_till,
            missing_after: zone.missing_after.seconds(),
        })
    };
    ReaderPlacement {
        reader: reader.name.clone(),
        poll_interval: reader.poll_interval.duration(),
        zone: reader.zone.as_ref().and_then(place),
        antennas: reader
            .antennas
            .iter()
            .filter_map(|(antenna, zone)| Some((*antenna, place(zone)?)))
            .collect(),
    }
}
