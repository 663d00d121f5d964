//! Connects the service to Postgres and reconnects after an outage. Only this module logs outages.

use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::task::JoinError;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::apply_config;
use crate::app::setup;
use crate::config::Config;
use crate::postgres::{self, ConnectOptions, Heartbeat, TlsTunnel};
use crate::store::{self, Db};

const RETRY_INTERVAL: Duration = Duration::from_millis(500);

/// The task ends when the connection to the database is lost.
type HeartbeatTask = AbortOnDropHandle<postgres::Error>;

/// Makes the first attempt to connect, and spawns a task that makes all later ones. An unreachable
/// or read-only database is not an error, because the readers must still be polled. A database that refuses us
/// is.
pub async fn start(
    options: ConnectOptions,
    config: Config,
) -> anyhow::Result<(Db, AbortOnDropHandle<()>)> {
    let mut monitor = DatabaseMonitor {
        db: Db::default(),
        options,
        tunnel: None,
        unapplied_config: Some(config),
    };
    match monitor.connect().await {
        Err(error) if !is_outage(&error) => Err(error),
        first => Ok((monitor.db.clone(), AbortOnDropHandle::new(tokio::spawn(monitor.run(first))))),
    }
}

fn is_outage(error: &anyhow::Error) -> bool {
    let cause = match error.downcast_ref() {
        Some(store::Error::Postgres(cause)) => Some(cause),
        _ => error.downcast_ref::<postgres::Error>(),
    };
    cause.is_some_and(|cause| cause.is_transient() && !cause.is_misconfiguration())
}

struct DatabaseMonitor {
    db: Db,
    options: ConnectOptions,
    tunnel: Option<TlsTunnel>,
    /// `None` once the schema is upgraded and the configuration is applied.
    unapplied_config: Option<Config>,
}

impl DatabaseMonitor {
    async fn run(mut self, mut attempt: anyhow::Result<HeartbeatTask>) {
        let mut last_cause = None;
        loop {
            let error = match attempt {
                Ok(heartbeat_task) => {
                    if last_cause.take().is_some() {
                        tracing::info!("the database is back");
                    }
                    let error = connection_lost(heartbeat_task.await);
                    self.db.detach();
                    error
                }
                Err(error) => error,
            };
            let cause = format!("{error}: {}", error.root_cause());
            if last_cause.as_ref() != Some(&cause) {
                tracing::error!("{cause}; readings go to the spool meanwhile");
            }
            last_cause = Some(cause);
            sleep(RETRY_INTERVAL).await;
            attempt = self.connect().await;
        }
    }

    async fn connect(&mut self) -> anyhow::Result<HeartbeatTask> {
        self.tunnel = None;
        let mut started = Heartbeat::start(&self.options).await;
        if started.as_ref().is_err_and(|error| TlsTunnel::would_mend(&self.options, error)) {
            let tunnel = self.tunnel.insert(TlsTunnel::open(&self.options)?);
            started = Heartbeat::start(&tunnel.options).await;
        }
        let (heartbeat, connected) = started.context("cannot connect to the database")?;
        let mut heartbeat_task = AbortOnDropHandle::new(tokio::spawn(heartbeat.run()));
        if let Some(config) = &self.unapplied_config {
            let prepare = async {
                setup::upgrade(&connected).await?;
                apply_config(&connected, config).await.context("cannot apply the configuration")
            };
            tokio::select! {
                prepared = prepare => prepared?,
                end = &mut heartbeat_task => return Err(connection_lost(end)),
            }
        }
        self.unapplied_config = None;
        self.db.attach(&connected);
        Ok(heartbeat_task)
    }
}

fn connection_lost(end: Result<postgres::Error, JoinError>) -> anyhow::Error {
    end.map_or_else(|panic| anyhow!(panic), |error| anyhow!(error)).context("lost the database")
}
