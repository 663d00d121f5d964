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

use lease_state::{Duty, Shifts};
use leases::Leases;

use crate::api::AppState;
use crate::config::Config;
use crate::domain::presence::Presence;
use crate::domain::units::Name;
use crate::ingest::{Backlog, Ingest, Layout, Placement};
use crate::rfid::reader::{self, ReaderSettings, ReaderStatus};
use crate::service::Home;

pub struct Readers {
    tasks: JoinSet<()>,
    ingest: JoinHandle<anyhow::Result<()>>,
    leases: JoinHandle<()>,
    /// Cancelled once every reader is closed.
    closed: CancellationToken,
}

/// One reader in this instance's configuration.
#[derive(Debug, Clone)]
struct Post {
    settings: ReaderSettings,
    status: watch::Sender<ReaderStatus>,
    duty: watch::Sender<Duty>,
}

impl Readers {
    /// They poll until the service is told to stop.
    pub async fn start(config: &Config, home: &Home, state: &AppState) -> anyhow::Result<Self> {
        let backlog = open_backlog(config)?;
        let layouts = config.readers.iter().map(|reader| layout(reader, config)).collect();
        let sample_interval = config.sample_interval.seconds();
        let ingest = Ingest::new(
            state.db.clone(),
            state.recorder.clone(),
            state.policies.clone(),
            sample_interval,
            layouts,
        );
        let post = |settings: &ReaderSettings| Post {
            settings: settings.clone(),
            status: watch::Sender::default(),
            duty: watch::Sender::new(Duty::Adrift { has_rival: false }),
        };
        let posts: Vec<_> = config.readers.iter().map(post).collect();
        state.metrics.extend(|registry| {
            backlog.meters().register(registry);
            registry.register_collector(Box::new(metrics::Collector::new(&state.db, &posts)));
        });

        let mut leases = Leases::new(&state.db, home, &config.instance, &posts);
        // So that we leave others' readers alone, and the first request finds every reader listed.
        leases.renew().await;

        let (mut tasks, tags) = (JoinSet::new(), Arc::new(config.tags.clone()));
        for (index, post) in posts.into_iter().enumerate() {
            let is_shared = config.database_url.is_some() && !post.settings.url.is_serial();
            let shifts = Shifts::new(&post, is_shared);
            let (tags, prefixes, sink) =
                (tags.clone(), config.epc_prefixes.clone(), ingest.inlet(index));
            let poll = move |stop| {
                let (settings, status) = (post.settings.clone(), post.status.clone());
                reader::run(settings, tags.clone(), prefixes.clone(), sink.clone(), status, stop)
            };
            tasks.spawn(shifts.work(poll, state.stop.clone()));
        }

        let closed = CancellationToken::new();
        // Without either of these, a service that looks well would store nothing.
        Ok(Self {
            tasks,
            ingest: spawn_vital(ingest.run(backlog, closed.clone()), state),
            leases: spawn_vital(leases.run(closed.clone()), state),
            closed,
        })
    }

    /// Waits for the readers to close, then gives them up and stores their last readings.
    pub async fn finish(mut self) -> anyhow::Result<()> {
        while self.tasks.join_next().await.is_some() {}
        self.closed.cancel();
        let (stored, resigned) = tokio::join!(self.ingest, self.leases);
        stored.context("the last readings may not have been stored")??;
        Ok(resigned?)
    }
}

/// Stops the service if the task ends.
fn spawn_vital<T: Send + 'static>(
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
    let step = watched.map(|zone| zone.missing_after.duration() / 4);
    let step = step.fold(Duration::from_mins(10), Duration::min);
    let folder = config.data_dir.join("spool");
    Backlog::open(&folder, u64::from(config.spool_limit_mb.get()) * 1_000_000, step)
        .with_context(|| format!("cannot use {} as the spool", folder.display()))
}

fn layout(reader: &ReaderSettings, config: &Config) -> Layout {
    let place = |name: &String| {
        let name: Name = name.parse().ok()?;
        let (index, zone) = config.zones.iter().enumerate().find(|(_, zone)| zone.name == name)?;
        let is_till = zone.presence == Some(Presence::Till);
        Some(Placement { zone: name, index, is_till, missing_after: zone.missing_after.seconds() })
    };
    Layout {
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
