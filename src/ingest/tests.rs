//! Tests adding, changing and removing readers while ingest runs, with simulated readers on real
//! sockets and a real Postgres.

use std::time::Duration;

use tempfile::TempDir;
use tokio::time::{Instant, sleep};

use super::*;
use crate::app::{missing, setup};
use crate::domain::bottles::BottleStatus;
use crate::domain::exposure::Policies;
use crate::domain::presence::{Presence, ZoneSettings};
use crate::domain::tag::{Antenna, Epc, Rssi};
use crate::domain::units::{Interval, Seconds, Temperature, Timestamp};
use crate::rfid::reader::{self, ReaderSettings, ReaderState};
use crate::simulator::field::{RfField, SimulatedTag};
use crate::simulator::llrp::{LlrpSimulator, Options};
use crate::store;
use crate::store::readers::Reader;
use crate::testing::TestDatabase;

const MISSING_AFTER: Seconds = Seconds(2);
const WAIT_TIMEOUT: Duration = Duration::from_secs(30);

/// A simulated reader in the zone of the same name, with one stopper that measures 12 °C.
struct Rack {
    settings: ReaderSettings,
    epc: Epc,
    _simulator: LlrpSimulator,
}

impl Rack {
    async fn start(name: &str, serial: u32) -> Self {
        let epc: Epc = format!("3036452148000A80{serial:08X}").parse().unwrap();
        let tag = SimulatedTag::em4325(&epc, serial, Arc::new(|_| Temperature::degrees(12)));
        let field = RfField::default();
        field.place(&tag, &[(Antenna(1), Rssi(-50.0))]);
        let options = Options { pass_interval: Interval::from_millis(20), ..Options::default() };
        let listen = "127.0.0.1:0".parse().unwrap();
        let simulator = LlrpSimulator::start(listen, field, options).await.unwrap();
        let url = simulator.url().parse().unwrap();
        let settings = ReaderSettings {
            zone: Some(name.into()),
            poll_interval: Interval::from_millis(200),
            ..ReaderSettings::new(name, url)
        };
        Self { settings, epc, _simulator: simulator }
    }

    /// The simulator serves one client at a time.
    async fn has_client(&self) -> bool {
        reader::connect(&self.settings).await.is_err()
    }
}

/// One instance's ingest.
struct TestIngest {
    ingest: Ingest,
    /// Its own handle to the database, which a test may detach.
    db: Db,
    registry: Registry,
    stop: CancellationToken,
    _spool: TempDir,
}

impl TestIngest {
    /// Its sample windows are so long that only a flush stores a sample during a test.
    async fn start(database: &TestDatabase, name: &str) -> Self {
        setup::apply_settings(&database.db, &Policies::default(), &zones()).await.unwrap();
        let db = Db::default();
        db.attach(&database.db);
        let spool = tempfile::tempdir().unwrap();
        let settings = IngestSettings {
            spool_folder: spool.path().into(),
            max_spool_bytes: 1_000_000,
            polling: PollingSettings {
                instance_name: name.into(),
                data_dir_id: name.into(),
                is_database_shared: true,
                clock: Default::default(),
                sample_interval: Seconds::days(100),
                policies: Arc::default(),
                tags: Arc::default(),
                epc_prefixes: Vec::new(),
            },
        };
        let stop = CancellationToken::new();
        let recorder = Recorder::new(db.clone(), Arc::default());
        let ingest = Ingest::start(&db, &recorder, settings, &stop).unwrap();
        let mut registry = Registry::default();
        ingest.register_metrics(&mut registry);
        Self { ingest, db, registry, stop, _spool: spool }
    }

    async fn set(&self, readers: &[&ReaderSettings]) {
        let readers: Vec<_> = readers.iter().copied().cloned().collect();
        self.ingest.readers().set(&readers, &zones()).await;
    }

    /// The reader's count of polls in the metrics, if they have that reader.
    fn polls(&self, reader: &str) -> Option<u64> {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).unwrap();
        let prefix = format!("reader_polls_total{{reader=\"{reader}\"}} ");
        text.lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
    }

    async fn wait_for_polls(&self, reader: &str, count: u64) {
        wait_until("the reader is polled", async || self.polls(reader) >= Some(count)).await;
    }

    async fn finish(self) {
        self.stop.cancel();
        self.ingest.finish().await.unwrap();
    }
}

fn zones() -> [ZoneSettings; 3] {
    ["east", "west", "north"].map(|name| ZoneSettings {
        presence: Some(Presence::Watched),
        missing_after: MISSING_AFTER.into(),
        ..ZoneSettings::new(name.parse().unwrap())
    })
}

async fn wait_until(what: &str, is_true: impl AsyncFn() -> bool) {
    let deadline = Instant::now() + WAIT_TIMEOUT;
    while !is_true().await {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        sleep(Duration::from_millis(50)).await;
    }
}

/// Waits until the rack's bottle has a stored sighting in `zone` that is later than `time`.
async fn wait_until_seen(database: &TestDatabase, rack: &Rack, zone: &str, time: Timestamp) {
    let is_seen = async || {
        let stay = database.latest_stay_of(&rack.epc).await;
        stay.is_some_and(|(name, last_seen)| name == zone && last_seen > time)
    };
    wait_until("the bottle is seen", is_seen).await;
}

async fn listed_readers(database: &TestDatabase) -> Vec<Reader> {
    store::readers::all(&mut database.db.acquire().await.unwrap()).await.unwrap()
}

/// Each listed reader as `reader@instance`.
async fn holders(database: &TestDatabase) -> Vec<String> {
    let readers = listed_readers(database).await.into_iter();
    readers.map(|reader| format!("{}@{}", reader.name, reader.instance)).collect()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_reader_is_closed_flushed_and_unlisted_and_its_bottle_is_not_missing() {
    let database = TestDatabase::start().await;
    let east = Rack::start("east", 1).await;
    let west = Rack::start("west", 2).await;
    let ingest = TestIngest::start(&database, "one").await;
    ingest.set(&[&east.settings]).await;
    ingest.set(&[&east.settings, &west.settings]).await;
    assert_eq!(holders(&database).await, ["east@one", "west@one"]);
    ingest.wait_for_polls("east", 3).await;
    ingest.wait_for_polls("west", 3).await;
    wait_until_seen(&database, &east, "east", Timestamp::MIN).await;
    assert!(east.has_client().await);
    assert_eq!(database.samples_of(&east.epc).await, []);

    let west_polls = ingest.polls("west");
    ingest.set(&[&west.settings]).await;
    let removed_at = Timestamp::now();
    assert!(ingest.polls("west") >= west_polls, "the other reader was restarted");
    assert_eq!(ingest.polls("east"), None);
    assert_eq!(holders(&database).await, ["west@one"]);
    assert!(!east.has_client().await);

    wait_until_seen(&database, &west, "west", removed_at + MISSING_AFTER).await;
    missing::sweep(&database.db).await.unwrap();
    assert_eq!(database.status_of(&east.epc).await, BottleStatus::Present);
    assert!(database.latest_stay_of(&east.epc).await.unwrap().1 <= removed_at);
    assert_eq!(database.samples_of(&east.epc).await.len(), 1);
    assert_eq!(database.samples_of(&west.epc).await, []);

    ingest.finish().await;
    assert_eq!(database.samples_of(&west.epc).await.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_changed_reader_keeps_its_lease_and_is_polled_with_its_new_settings() {
    let database = TestDatabase::start().await;
    let east = Rack::start("east", 1).await;
    let ingest = TestIngest::start(&database, "one").await;
    let standby = TestIngest::start(&database, "two").await;
    ingest.set(&[&east.settings]).await;
    standby.set(&[&east.settings]).await;
    ingest.wait_for_polls("east", 3).await;

    let moved = ReaderSettings { zone: Some("north".into()), ..east.settings.clone() };
    ingest.set(&[&moved]).await;
    assert_ne!(listed_readers(&database).await[0].status.state, ReaderState::Offline);
    wait_until_seen(&database, &east, "north", Timestamp::now()).await;
    missing::sweep(&database.db).await.unwrap();
    assert_eq!(database.status_of(&east.epc).await, BottleStatus::Present);
    assert_eq!(database.samples_of(&east.epc).await.len(), 1);
    assert_eq!(holders(&database).await, ["east@one"]);
    assert_eq!(standby.polls("east"), None);

    standby.finish().await;
    ingest.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_removed_reader_goes_to_another_instance_that_has_it() {
    let database = TestDatabase::start().await;
    let east = Rack::start("east", 1).await;
    let first = TestIngest::start(&database, "one").await;
    let second = TestIngest::start(&database, "two").await;
    first.set(&[&east.settings]).await;
    second.set(&[&east.settings]).await;
    second.set(&[]).await;
    assert_eq!(holders(&database).await, ["east@one"], "only the holder may unlist a reader");

    second.set(&[&east.settings]).await;
    first.set(&[]).await;
    second.wait_for_polls("east", 1).await;
    assert_eq!(holders(&database).await, ["east@two"]);

    first.finish().await;
    second.finish().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reader_that_is_removed_in_an_outage_is_flushed_and_unlisted_afterwards() {
    let database = TestDatabase::start().await;
    let east = Rack::start("east", 1).await;
    let ingest = TestIngest::start(&database, "one").await;
    ingest.set(&[&east.settings]).await;
    ingest.wait_for_polls("east", 3).await;
    wait_until_seen(&database, &east, "east", Timestamp::MIN).await;

    ingest.db.detach();
    ingest.set(&[]).await;
    assert!(!east.has_client().await);
    let is_spooled = async || ingest.ingest.metrics.spool_bytes.get() > 0;
    wait_until("the last batch is in the spool", is_spooled).await;
    assert_eq!(database.samples_of(&east.epc).await, []);

    ingest.db.attach(&database.db);
    wait_until("the reader is unlisted", async || holders(&database).await.is_empty()).await;
    ingest.finish().await;
    assert_eq!(database.samples_of(&east.epc).await.len(), 1);
}
