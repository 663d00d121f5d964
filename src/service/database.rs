//! Finds the database that the configuration names, or starts the private one.

use anyhow::Context;

use crate::app::setup;
use crate::config::Config;
use crate::postgres::cluster::Cluster;
use crate::postgres::{ConnectOptions, TlsTunnel, connect_options};
use crate::store::Db;

/// A Postgres server, and how to connect to it.
pub struct Server {
    pub options: ConnectOptions,
    cluster: Option<Cluster>,
    _tunnel: Option<TlsTunnel>,
}

impl Server {
    /// For the service, which must poll even while its database cannot start or be reached.
    pub async fn for_service(config: &Config) -> anyhow::Result<Self> {
        Self::find(config, Cluster::start_or_keep_trying(&config.data_dir)).await
    }

    /// For a short command. Fails if a running service is using the private Postgres.
    pub async fn exclusive(config: &Config) -> anyhow::Result<Self> {
        Self::find(config, Cluster::start(&config.data_dir)).await?.with_tunnel_if_needed().await
    }

    /// For a short command, which may run beside the service or without it.
    pub async fn shared(config: &Config) -> anyhow::Result<Self> {
        Self::find(config, Cluster::attach_or_start(&config.data_dir))
            .await?
            .with_tunnel_if_needed()
            .await
    }

    /// Stops the server, if we started it.
    pub async fn stop(self) {
        if let Some(cluster) = self.cluster {
            cluster.stop().await;
        }
    }

    async fn find(
        config: &Config,
        private: impl Future<Output = anyhow::Result<Cluster>>,
    ) -> anyhow::Result<Self> {
        let (options, cluster) = match &config.database_url {
            Some(url) => (connect_options(url.expose())?, None),
            None => private.await.map(|cluster| (cluster.connect_options(), Some(cluster)))?,
        };
        Ok(Self { options: options.application_name("corkwatch"), cluster, _tunnel: None })
    }

    async fn with_tunnel_if_needed(self) -> anyhow::Result<Self> {
        match Db::new(self.options.clone()).dedicated().await {
            Err(error) if TlsTunnel::would_mend(&self.options, &error) => {
                let tunnel = TlsTunnel::open(&self.options)?;
                Ok(Self { options: tunnel.options.clone(), _tunnel: Some(tunnel), ..self })
            }
            outcome => outcome.map(|_| self).context("cannot connect to the database"),
        }
    }
}

/// A database whose schema is up to date, for a short command.
pub struct Database {
    pub db: Db,
    server: Server,
}

impl Database {
    pub async fn for_command(config: &Config) -> anyhow::Result<Self> {
        let server = Server::shared(config).await?;
        let db = Db::new(server.options.clone());
        setup::upgrade(&db).await?;
        Ok(Self { db, server })
    }

    pub async fn close(self) {
        self.db.close().await;
        self.server.stop().await;
    }
}
