//! What unit tests in every module share.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};
use tempfile::TempDir;

use crate::app::readings::Recorder;
use crate::app::setup;
use crate::domain::bottles::BottleStatus;
use crate::domain::tag::Epc;
use crate::domain::units::{Period, Sample, SensorId, Timestamp};
use crate::postgres::cluster::Cluster;
use crate::rfid::reader::DriverError;
use crate::store::{Db, series};

/// The path of a file of outside test data. Tests that call this are `#[ignore]`d, and fail when
/// they are run without the data.
pub fn vector(name: &str) -> PathBuf {
    let root = std::env::var_os("CORKWATCH_VECTORS")
        .expect("set CORKWATCH_VECTORS to the folder of outside test data");
    PathBuf::from(root).join(name)
}

/// A JSON file of outside test data.
pub fn vector_json(name: &str) -> serde_json::Value {
    serde_json::from_slice(&std::fs::read(vector(name)).unwrap()).unwrap()
}

/// Settings for a property test that tries the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1300), failure_persistence: None, ..Config::default() }
}

/// An empty database in a private cluster, which stops when this is dropped.
pub struct TestDatabase {
    pub db: Db,
    /// It records under the default policies.
    pub recorder: Recorder,
    _cluster: Cluster,
    _folder: TempDir,
}

impl TestDatabase {
    pub async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let cluster = Cluster::start(folder.path()).await.unwrap();
        let db = Db::new(cluster.connect_options());
        setup::upgrade(&db).await.unwrap();
        let recorder = Recorder::new(db.clone(), Arc::default());
        Self { db, recorder, _cluster: cluster, _folder: folder }
    }

    /// The status of the bottle that has this stopper.
    pub async fn status_of(&self, epc: &Epc) -> BottleStatus {
        let sql =
            "SELECT b.status FROM bottles b JOIN sensors s ON s.bottle_id = b.id WHERE s.epc = $1";
        let mut conn = self.db.acquire().await.unwrap();
        sqlx::query_scalar(sql).bind(epc.bytes()).fetch_one(&mut *conn).await.unwrap()
    }

    /// The zone and the last sighting of the latest stay of the bottle that has this stopper.
    pub async fn latest_stay_of(&self, epc: &Epc) -> Option<(String, Timestamp)> {
        let sql = "SELECT z.name, t.last_seen
            FROM stays t JOIN zones z ON z.id = t.zone_id JOIN sensors s ON s.bottle_id = t.bottle_id
            WHERE s.epc = $1 ORDER BY t.from_at DESC LIMIT 1";
        let mut conn = self.db.acquire().await.unwrap();
        sqlx::query_as(sql).bind(epc.bytes()).fetch_optional(&mut *conn).await.unwrap()
    }

    /// The stored samples of a tag that the database knows.
    pub async fn samples_of(&self, epc: &Epc) -> Vec<Sample> {
        let mut conn = self.db.acquire().await.unwrap();
        let query = sqlx::query_scalar("SELECT id FROM sensors WHERE epc = $1").bind(epc.bytes());
        let sensor = SensorId(query.fetch_one(&mut *conn).await.unwrap());
        let loaded = series::load(&mut conn, [(sensor, Some(Period::ALWAYS))]).await.unwrap();
        loaded.samples(sensor).unwrap()
    }
}

/// Connects to a reader, and waits up to 5 seconds if its serial port is locked. A port that was just
/// closed stays locked while a process that another test has forked holds a copy of it.
pub async fn when_port_is_free<D>(connect: impl AsyncFn() -> Result<D, DriverError>) -> D {
    for _ in 0..100 {
        match connect().await {
            Err(DriverError::Serial { .. }) => tokio::time::sleep(Duration::from_millis(50)).await,
            outcome => return outcome.unwrap(),
        }
    }
    connect().await.unwrap()
}
