//! Tests of `app` and `store` together, against a real Postgres.

mod lists;
mod presence;
mod readings;
mod verdicts;

use std::sync::Arc;

use tempfile::TempDir;

use super::readings::Recorder;
use super::{setup, tags};
use crate::domain::reports::distinct;
use crate::domain::tag::Epc;
use crate::domain::units::BottleId;
use crate::postgres::cluster::Cluster;
use crate::store::Db;

/// An empty database in a private cluster, which stops when this is dropped.
struct TestDatabase {
    db: Db,
    /// It records under the default policies.
    recorder: Recorder,
    _cluster: Cluster,
    _folder: TempDir,
}

impl TestDatabase {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let cluster = Cluster::start(folder.path()).await.unwrap();
        let db = Db::new(cluster.connect_options());
        setup::upgrade(&db).await.unwrap();
        let recorder = Recorder::new(db.clone(), Arc::default());
        Self { db, recorder, _cluster: cluster, _folder: folder }
    }
}

/// The bottle of each of these stoppers, made if need be.
async fn bottles_of(db: &Db, epcs: &[Epc]) -> Vec<BottleId> {
    let mut tx = db.begin().await.unwrap();
    let known = tags::find_or_create(&mut tx, distinct(epcs.iter())).await.unwrap();
    tx.commit().await.unwrap();
    epcs.iter().map(|epc| known.get(epc).unwrap().bottle.unwrap()).collect()
}
