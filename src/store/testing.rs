//! A real, empty database for a test.

use tempfile::TempDir;

use super::Db;
use crate::postgres::cluster::Cluster;

pub struct TestDatabase {
    pub db: Db,
    _cluster: Cluster,
    _folder: TempDir,
}

impl TestDatabase {
    pub async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let cluster = Cluster::start(folder.path()).await.unwrap();
        let db = Db::new(cluster.connect_options());
        db.migrate().await.unwrap();
        Self { db, _cluster: cluster, _folder: folder }
    }
}
