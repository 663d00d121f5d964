//! Wires the parts into the running service, and stops them in the order that loses nothing.

mod background;
mod data_dir_lock;
mod database;
mod database_monitor;
mod http;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context;
use prometheus_client::metrics::gauge::Gauge;
use tokio::net::TcpListener;
use tokio::sync::broadcast;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use background::while_connected;
use data_dir_lock::DataDirLock;
pub use database::{Database, Server};

use crate::api::metrics::Metrics;
use crate::api::{AppState, SharedState};
use crate::app::alerts::Alerter;
use crate::app::assessor::Assessor;
use crate::app::clock::Clock;
use crate::app::keys::KeyCache;
use crate::app::readings::Recorder;
use crate::app::verdicts::VerdictBatcher;
use crate::app::{events, setup};
use crate::config::Config;
use crate::domain::access::SecretHash;
use crate::ingest::{Ingest, IngestSettings, PollingSettings};
use crate::store::{self, Db};

/// How many events a slow subscriber may fall behind before it is told to look again.
const MAX_QUEUED_EVENTS: usize = 256;
/// In the data directory.
const CLOCK_FILE: &str = "clock.json";

/// A service that has its port and its data directory, and is ready to run. An outside database may
/// still be unreachable.
pub struct Service {
    config: Config,
    listener: TcpListener,
    server: Server,
    data_dir_lock: DataDirLock,
    monitor: AbortOnDropHandle<()>,
    state: AppState,
    alerter: Arc<Alerter>,
}

impl Service {
    /// The service will run until `stop` is cancelled.
    pub async fn start(config: Config, stop: CancellationToken) -> anyhow::Result<Self> {
        let listener = TcpListener::bind(config.listen)
            .await
            .with_context(|| format!("cannot listen on {}", config.listen))?;
        let public_url = config.public_url.as_ref();
        let alerter = Alerter::new(&config.alerts, &config.policies, config.wording(), public_url)?;
        let server = Server::for_service(&config).await?;
        let data_dir_lock = DataDirLock::acquire(&config.data_dir).await?;
        let (db, monitor) = database_monitor::start(server.options.clone(), config.clone()).await?;
        let policies = Arc::new(config.policies.clone());
        let clock = Clock::open(&config.data_dir.join(CLOCK_FILE), &db).await;
        let alerter = Arc::new(alerter.watching(clock.clone()));
        let assessor = Assessor::new(policies.clone(), clock.clone());
        let state = Arc::new(SharedState {
            recorder: Recorder::new(db.clone(), policies.clone()),
            verdicts: VerdictBatcher::start(db.clone(), assessor.clone()),
            assessor,
            db,
            clock,
            policies,
            alerts: config.alerts.clone(),
            wording: config.wording(),
            issuer: config.issuer(),
            admin_key: config.admin_key.as_ref().map(|key| SecretHash::of(key.expose())),
            keys: KeyCache::default(),
            is_demo: config.is_demo,
            events: broadcast::Sender::new(MAX_QUEUED_EVENTS),
            metrics: Metrics::new(),
            stop,
        });
        Ok(Self { config, listener, server, data_dir_lock, monitor, state, alerter })
    }

    pub fn address(&self) -> std::io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn state(&self) -> &AppState {
        &self.state
    }

    pub async fn run(self) -> anyhow::Result<()> {
        let Self { config, listener, server, data_dir_lock, monitor, state, alerter } = self;
        let mut tasks = JoinSet::new();
        tasks.spawn(async { drop(monitor.await) });
        let clock_file = config.data_dir.join(CLOCK_FILE);
        let clock_lag = Gauge::default();
        let help = "The least by which the clock is behind. Readings are held back unless it is 0";
        state.metrics.extend(|it| it.register("clock_behind_seconds", help, clock_lag.clone()));
        tasks.spawn(state.clock.clone().run(clock_file.clone(), clock_lag));
        tasks.spawn(while_connected(&state, |state| {
            events::relay(state.db.clone(), state.events.clone())
        }));
        tasks.spawn(while_connected(&state, |state| {
            background::update_verdicts(state.db.clone(), state.assessor.clone())
        }));
        tasks.spawn(while_connected(&state, |state| {
            background::find_missing_bottles(state.db.clone())
        }));
        state.metrics.extend(|registry| alerter.register_metrics(registry));
        tasks.spawn(while_connected(&state, move |state| alerter.clone().run(state.db.clone())));
        let settings = ingest_settings(&config, &data_dir_lock, &state);
        let ingest = Ingest::start(&state.db, &state.recorder, settings, &state.stop)?;
        state.metrics.extend(|registry| ingest.register_metrics(registry));
        ingest.readers().set(&config.readers, &config.zones).await;

        tracing::info!("listening on http://{}", listener.local_addr()?);
        let requests = tokio::spawn(http::serve(listener, state.clone()));
        // A background task ends only by panicking. The service then stops, because otherwise
        // verdicts would go stale unnoticed.
        let failure = state.stop.run_until_cancelled(tasks.join_next()).await;
        state.stop.cancel();
        tracing::info!("stopping");

        let (stored, _) = tokio::join!(ingest.finish(), requests);
        tasks.shutdown().await;
        state.clock.save(&clock_file);
        state.db.close().await;
        server.stop().await;
        failure
            .map_or(stored, |outcome| Err(anyhow::anyhow!("a background task ended: {outcome:?}")))
    }
}

fn ingest_settings(config: &Config, data_dir: &DataDirLock, state: &AppState) -> IngestSettings {
    IngestSettings {
        spool_folder: config.data_dir.join("spool"),
        max_spool_bytes: u64::from(config.spool_limit_mb.get()) * 1_000_000,
        polling: PollingSettings {
            instance_name: config.instance.clone(),
            data_dir_id: data_dir.id.clone(),
            is_database_shared: config.database_url.is_some(),
            clock: state.clock.clone(),
            sample_interval: config.sample_interval.seconds(),
            policies: state.policies.clone(),
            tags: Arc::new(config.tags.clone()),
            epc_prefixes: config.epc_prefixes.clone(),
        },
    }
}

/// Saves the configuration's settings in the database. It runs when the database is first reached.
async fn apply_config(db: &Db, config: &Config) -> store::Result<()> {
    setup::apply_settings(db, &config.policies, &config.zones).await?;
    if !config.is_demo && !store::users::has_admin(&mut *db.acquire().await?).await? {
        tracing::info!("to sign in, first run: corkwatch user create NAME --role admin");
    }
    Ok(())
}
