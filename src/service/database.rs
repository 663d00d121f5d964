//! Opens the database that the configuration names, or the private one.

use crate::config::Config;
use crate::store::cluster::Cluster;
use crate::store::{Db, connect_options};

/// A database whose schema is up to date.
pub struct Database {
    pub db: Db,
    cluster: Option<Cluster>,
}

impl Database {
    pub async fn for_service(config: &Config) -> anyhow::Result<Self> {
        Self::open(config, Cluster::start(&config.data_dir)).await
    }

    /// For a short command, which may run beside the service or without it.
    pub async fn for_command(config: &Config) -> anyhow::Result<Self> {
        Self::open(config, Cluster::attach_or_start(&config.data_dir)).await
    }

    pub async fn close(self) {
        self.db.close().await;
        if let Some(cluster) = self.cluster {
            cluster.stop().await;
        }
    }

    async fn open(
        config: &Config,
        private: impl Future<Output = anyhow::Result<Cluster>>,
    ) -> anyhow::Result<Self> {
        let (options, cluster) = match &config.database_url {
            Some(url) => (connect_options(url.expose())?, None),
            None => private.await.map(|cluster| (cluster.connect_options(), Some(cluster)))?,
        };
        let db = Db::new(options.application_name("corkwatch"));
        db.migrate().await?;
        Ok(Self { db, cluster })
    }
}
