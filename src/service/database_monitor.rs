//! Keeps the service linked to Postgres, and is the one place that logs an outage.

use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::task::JoinError;
use tokio::time::sleep;
use tokio_util::task::AbortOnDropHandle;

use super::adopt;
use crate::app::setup;
use crate::config::Config;
use crate::postgres::{self, ConnectOptions, Heartbeat};
use crate::store::{self, Db};

const RETRY: Duration = Duration::from_millis(500);

/// Ends when the link is lost.
type Beating = AbortOnDropHandle<postgres::Error>;

/// Makes a first attempt, and leaves a task to make all later ones. A database that is merely away
/// is no failure, since the readers must be polled all the same; one that refuses us is.
pub async fn keep(
    options: ConnectOptions,
    config: Config,
) -> anyhow::Result<(Db, AbortOnDropHandle<()>)> {
    let mut link = Link { db: Db::default(), options, unadopted: Some(config) };
    match link.connect().await {
        Err(error) if !is_outage(&error) => Err(error),
        first => Ok((link.db.clone(), AbortOnDropHandle::new(tokio::spawn(link.run(first))))),
    }
}

fn is_outage(error: &anyhow::Error) -> bool {
    let cause = match error.downcast_ref() {
        Some(store::Error::Postgres(cause)) => Some(cause),
        _ => error.downcast_ref::<postgres::Error>(),
    };
    cause.is_some_and(|cause| cause.is_transient() && !cause.is_misconfiguration())
}

struct Link {
    db: Db,
    options: ConnectOptions,
    /// `None` once the database has been brought up to date with it.
    unadopted: Option<Config>,
}

impl Link {
    async fn run(mut self, mut attempt: anyhow::Result<Beating>) {
        let mut last_cause = None;
        loop {
            let error = match attempt {
                Ok(beating) => {
                    if last_cause.take().is_some() {
                        tracing::info!("the database is back");
                    }
                    let error = lost(beating.await);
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
            sleep(RETRY).await;
            attempt = self.connect().await;
        }
    }

    async fn connect(&mut self) -> anyhow::Result<Beating> {
        let (pulse, linked) =
            Heartbeat::start(&self.options).await.context("cannot connect to the database")?;
        let mut beating = AbortOnDropHandle::new(tokio::spawn(pulse.run()));
        if let Some(config) = &self.unadopted {
            let prepare = async {
                setup::upgrade(&linked).await?;
                adopt(&linked, config).await.context("cannot apply the configuration")
            };
            tokio::select! {
                prepared = prepare => prepared?,
                end = &mut beating => return Err(lost(end)),
            }
        }
        self.unadopted = None;
        self.db.attach(&linked);
        Ok(beating)
    }
}

fn lost(end: Result<postgres::Error, JoinError>) -> anyhow::Error {
    end.map_or_else(|panic| anyhow!(panic), |error| anyhow!(error)).context("lost the database")
}
