//! Tests the quick ways of storing sightings, by comparing them with a replay of the whole log.

use fastrand::Rng;

use super::{TestDatabase, bottles_of};
use crate::app::{custody, setup, statements};
use crate::domain::bottles::BottleRef;
use crate::domain::presence::{Presence, ZoneSettings, log};
use crate::domain::reports::{Batch, Port, SightingReport, TagRef};
use crate::domain::tag::{Antenna, Epc};
use crate::domain::units::{BottleId, Period, Seconds, Timestamp};
use crate::store::amendments::Attribution;
use crate::store::{bottles, facts, whereabouts};

const ZONES: [(&str, Presence, Option<Seconds>); 4] = [
    ("hall", Presence::LastSeen, None),
    ("door", Presence::LastSeen, Some(Seconds(90))),
    ("rack", Presence::Watched, None),
    ("till", Presence::Till, None),
];

async fn start() -> TestDatabase {
    let database = TestDatabase::start().await;
    let mut tx = database.db.begin().await.unwrap();
    for (name, presence, max_unseen) in ZONES {
        let zone = ZoneSettings {
            presence: Some(presence),
            max_unseen: max_unseen.map(Into::into),
            ..ZoneSettings::new(name.parse().unwrap())
        };
        setup::configure_zone(&mut tx, &zone, Timestamp::MIN).await.unwrap();
    }
    tx.commit().await.unwrap();
    database
}

fn posted(epc: &Epc, zone: &str, at: Timestamp) -> SightingReport {
    SightingReport::external(TagRef { epc: epc.clone(), tid: None }, at, zone.parse().ok())
}

fn heard(epc: &Epc, zone: &str, port: u16, period: Period) -> SightingReport {
    let antenna = Some(Port { reader: zone.into(), antenna: Antenna(port) });
    SightingReport { antenna, since: Some(period.from), ..posted(epc, zone, period.to) }
}

impl TestDatabase {
    async fn see(&self, sightings: Vec<SightingReport>) {
        self.recorder.record(&Batch { sightings, ..Batch::default() }).await.unwrap();
    }

    /// All that lists and later sightings learn of where the bottle has been.
    async fn whereabouts_of(&self, id: BottleId) -> impl PartialEq + std::fmt::Debug + use<> {
        let mut tx = self.db.begin().await.unwrap();
        let listed = bottles::get(&mut tx, id).await.unwrap();
        let bottle = whereabouts::load_one(&mut tx, id).await.unwrap();
        let mut entries = Vec::new();
        log::add(&mut entries, bottle.log.iter().copied());
        tx.commit().await.unwrap();
        (listed.last_seen, listed.zone, bottle.state.clone(), entries)
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn lengthening_a_stay_stores_what_a_replay_does() {
    let database = start().await;
    let start = Timestamp::now() - Seconds::days(2);
    for seed in 0..6 {
        let mut random = Rng::with_seed(seed.into());
        let epcs = [1, 2].map(|number| Epc::new(&[seed, number]).unwrap());
        let ids = bottles_of(&database.db, &epcs).await;
        let mut zone = ZONES[usize::from(seed) % 3].0;
        database.see(epcs.iter().map(|epc| posted(epc, zone, start)).collect()).await;
        // This is sent again with every batch, which has the second bottle's whole log replayed.
        let first = posted(&epcs[1], zone, start);
        let (mut at, mut heard_at) = (start, start);
        // The first three seeds are seldom disturbed, so that their tails and blocks fill.
        let odds = if seed < 3 { 150 } else { 12 };
        for step in 0..70 {
            let mut sightings = Vec::new();
            for _ in 0..random.u8(1..=5) {
                at = at + Seconds(random.i64(1..100));
                let other = random.choice(ZONES).unwrap().0;
                let port = random.u16(1..=2);
                let late = at - Seconds(random.i64(0..300)).min(at - start);
                let hearing = Period { from: heard_at, to: at };
                let choice = random.u8(..odds);
                sightings.extend(epcs.iter().map(|epc| match choice {
                    0 => posted(epc, other, late),
                    1 => heard(epc, other, port, Period { from: late, to: at }),
                    2 => heard(epc, zone, port, Period { from: at, to: at }),
                    3 => posted(epc, zone, at),
                    _ if zone == "rack" => heard(epc, zone, port, hearing),
                    _ => posted(epc, zone, at),
                }));
                heard_at = if choice == 3 { heard_at } else { at };
                zone = if choice == 4 && other != "till" { other } else { zone };
            }
            sightings.push(first.clone());
            database.see(sightings).await;
            let quick = database.whereabouts_of(ids[0]).await;
            assert_eq!(quick, database.whereabouts_of(ids[1]).await, "seed {seed}, step {step}");
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_sighting_of_a_bottle_that_has_not_moved_rewrites_only_its_stay() {
    let database = start().await;
    let conn = &mut *database.db.acquire().await.unwrap();
    let epc: Epc = "AA".parse().unwrap();
    let now = Timestamp::now();
    let ago = |minutes| now - Seconds::minutes(minutes);
    let hearing = |from, to| heard(&epc, "rack", 1, Period { from: ago(from), to: ago(to) });
    database.see(vec![hearing(90, 60), posted(&epc, "rack", ago(70))]).await;
    let versions = "SELECT concat(b.xmin, ' ', s.xmin) FROM bottles b, sighting_blocks s";
    let before: String = sqlx::query_scalar(versions).fetch_one(&mut *conn).await.unwrap();

    // Only a recent sighting that lengthens a recent stay is routine.
    for (from, to, is_routine) in [(60, 10, false), (10, 5, true)] {
        database.see(vec![hearing(from, to)]).await;
        let queued = sqlx::query_scalar(
            "DELETE FROM changes WHERE id = (SELECT max(id) FROM changes) RETURNING is_calm",
        );
        assert_eq!(queued.fetch_optional(&mut *conn).await.unwrap(), Some(is_routine));
        assert_eq!(database.latest_stay_of(&epc).await, Some(("rack".into(), ago(to))));
    }
    let after: String = sqlx::query_scalar(versions).fetch_one(&mut *conn).await.unwrap();
    assert_eq!(after, before);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_tail_of_a_log_counts_for_lots_and_outlives_its_stay() {
    let database = start().await;
    let db = &database.db;
    let conn = &mut *db.acquire().await.unwrap();
    let epc: Epc = "AA".parse().unwrap();
    let id = bottles_of(db, std::slice::from_ref(&epc)).await[0];
    let now = Timestamp::now();
    let times = [9, 7, 5].map(|hours| now - Seconds::hours(hours));
    for at in times {
        database.see(vec![posted(&epc, "hall", at)]).await;
    }
    let lot =
        "WITH lot AS (INSERT INTO lots (name, from_at, to_at) VALUES ('van', $1, $2) RETURNING id)
        INSERT INTO lot_bottles (bottle_id, lot_id) SELECT $3, id FROM lot";
    sqlx::query(lot).bind(times[1]).bind(times[2]).bind(id).execute(&mut *conn).await.unwrap();
    let loaded = facts::of_bottles(conn, &[id]).await.unwrap().remove(0);
    assert!(loaded.facts.sightings.iter().any(|entry| entry.from == times[1]));

    let struck_out = Period { from: times[0], to: now };
    statements::make(db, id, None, struck_out, Attribution::now("test", None)).await.unwrap();
    custody::remove(db, &[BottleRef::from(epc)], "broken", "test").await.unwrap();
    let mut tx = db.begin().await.unwrap();
    let bottle = whereabouts::load_one(&mut tx, id).await.unwrap();
    assert_eq!(Vec::from_iter(bottle.log.iter().map(|entry| entry.from)), times);
    assert_eq!(bottles::get(&mut tx, id).await.unwrap().last_seen, Some(times[2]));
}
