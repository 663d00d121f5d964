//! Wires the parts into the running service, and stops them in the order that loses nothing.

mod database;
mod readers;
mod upkeep;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::sync::broadcast;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use database::Database;

use crate::api::{self, App, Shared};
use crate::config::Config;
use crate::store::{self, Db, events, keys};
use crate::units::Timestamp;

/// How long open requests get to finish when the service stops.
const GRACE: Duration = Duration::from_secs(5);
/// How many events a slow subscriber may fall behind before it is told to look again.
const EVENT_BACKLOG: usize = 256;

/// A service that has its port and its database, and is ready to run.
pub struct Service {
    config: Config,
    listener: TcpListener,
    database: Database,
    app: App,
}

impl Service {
    /// The service will run until `stop` is cancelled.
    pub async fn start(config: Config, stop: CancellationToken) -> anyhow::Result<Self> {
        let listener = TcpListener::bind(config.listen)
            .await
            .with_context(|| format!("cannot listen on {}", config.listen))?;
        let database = Database::for_service(&config).await?;
        adopt(&database.db, &config).await?;
        let app = Arc::new(Shared {
            db: database.db.clone(),
            policies: Arc::new(config.policies.clone()),
            wording: config.wording(),
            admin_key: config.admin_key.as_ref().map(|key| keys::hash(key.expose())),
            is_demo: config.is_demo,
            events: broadcast::Sender::new(EVENT_BACKLOG),
            stop,
        });
        Ok(Self { config, listener, database, app })
    }

    pub fn address(&self) -> std::io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    pub fn app(&self) -> &App {
        &self.app
    }

    pub async fn run(self) -> anyhow::Result<()> {
        let Self { config, listener, database, app } = self;
        let mut chores = JoinSet::new();
        chores.spawn(events::relay(app.db.clone(), app.events.clone()));
        chores.spawn(upkeep::judge(app.db.clone(), app.policies.clone()));
        chores.spawn(upkeep::find_missing(app.db.clone()));
        let readers = readers::Readers::start(&config, &app).await;

        tracing::info!("listening on http://{}", listener.local_addr()?);
        let server = axum::serve(listener, api::router(app.clone()));
        let server = tokio::spawn(
            server.with_graceful_shutdown(app.stop.clone().cancelled_owned()).into_future(),
        );
        // A chore never ends unless it has panicked. Without it verdicts would go stale unnoticed.
        let failure = app.stop.run_until_cancelled(chores.join_next()).await;
        app.stop.cancel();
        tracing::info!("stopping");

        let _ = tokio::join!(readers.finish(), tokio::time::timeout(GRACE, server));
        chores.shutdown().await;
        database.close().await;
        failure
            .map_or(Ok(()), |outcome| Err(anyhow::anyhow!("a background task ended: {outcome:?}")))
    }
}

/// Brings what the database holds of the configuration up to date.
async fn adopt(db: &Db, config: &Config) -> store::Result<()> {
    let mut tx = db.begin().await?;
    store::verdicts::cache::adopt_policies(&mut tx, &config.policies).await?;
    for zone in &config.zones {
        store::zones::configure(&mut tx, zone, Timestamp::now()).await?;
    }
    let readers: Vec<_> = config.readers.iter().map(|reader| reader.name.as_str()).collect();
    store::readers::keep_only(&mut tx, &config.instance, &readers).await?;
    if !config.is_demo && !store::users::has_admin(&mut tx).await? {
        tracing::info!("to sign in, first run: corkwatch user create NAME --role admin");
    }
    Ok(tx.commit().await?)
}
