//! Tests the quick ways of storing samples, by comparing what is stored with a plain model of what
//! was sent.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::{TestDatabase, bottles_of};
use crate::app::{evidence, imports, stoppers, timelines};
use crate::domain::exposure::Policies;
use crate::domain::reports::{Batch, Origin, TagRef};
use crate::domain::tag::Epc;
use crate::domain::units::{Period, Sample, Temperature, Timestamp};
use crate::store::amendments::Attribution;
use crate::store::series;

fn epc(number: u8) -> Epc {
    Epc::new(&[0xAA, number]).unwrap()
}

fn sample(at: i64, hundredths: i16) -> Sample {
    Sample { at: Timestamp::from_unix(at), temperature: Temperature::from_hundredths(hundredths) }
}

impl TestDatabase {
    async fn send(&self, samples: impl IntoIterator<Item = (u8, &str, Vec<Sample>)>) {
        let from = |(number, tid, samples): (_, &str, _)| {
            (Origin::Tag(TagRef { epc: epc(number), tid: tid.parse().ok() }), samples)
        };
        let batch = Batch { samples: samples.into_iter().map(from).collect(), ..Batch::default() };
        self.recorder.record(&batch).await.unwrap();
    }

    async fn history(&self, number: u8) -> Vec<Sample> {
        let conn = &mut self.db.acquire().await.unwrap();
        let bottle = bottles_of(&self.db, &[epc(number)]).await[0];
        let evidence =
            evidence::of_bottle(conn, bottle, &Policies::default()).await.unwrap().evidence;
        let timeline =
            timelines::load(conn, &evidence, &Default::default(), Period::ALWAYS).await.unwrap();
        timeline.listed(false).iter().map(|(point, _)| point.sample()).collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_sensor_gets_its_own_samples_whatever_runs_the_ids_form() {
    let database = TestDatabase::start().await;
    let mut random = Rng::with_seed(3);
    let mut sent: BTreeMap<u8, BTreeMap<Timestamp, Temperature>> = BTreeMap::new();
    for round in 1..=100 {
        let mut parts = Vec::new();
        for _ in 0..40 {
            let number = random.u8(..30);
            let count = random.choice([1, 1, 1, 2, 5, 70]).unwrap();
            let lateness = if random.u8(..20) == 0 { random.i64(0..round) } else { 0 };
            let first = 100 * (round - lateness) + random.i64(0..30);
            let own: Vec<_> =
                (first..first + count).map(|at| sample(at, random.i16(-900..4000))).collect();
            for Sample { at, temperature } in &own {
                let kept = sent.entry(number).or_default().entry(*at).or_insert(*temperature);
                *kept = kept.worse(*temperature);
            }
            parts.push((number, "", own));
        }
        database.send(parts).await;
    }
    for (number, sent) in sent {
        let stored = database.history(number).await;
        assert!(stored.iter().map(|sample| (sample.at, sample.temperature)).eq(sent), "{number}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_remembered_tag_is_not_taken_for_its_clone_nor_kept_once_its_epc_is_released() {
    let database = TestDatabase::start().await;
    let conn = &mut database.db.acquire().await.unwrap();
    database.send([(1, "E201", vec![sample(1, 1301)])]).await;
    sqlx::query(r"UPDATE sensors SET tid = '\xE201'").execute(&mut **conn).await.unwrap();
    for (tid, at) in [("E202", 2), ("E201", 3), ("E202", 4), ("", 5)] {
        database.send([(1, tid, vec![sample(at, 1301)])]).await;
    }
    assert_eq!(database.history(1).await, [1, 3, 5].map(|at| sample(at, 1301)));

    let bottle = bottles_of(&database.db, &[epc(1)]).await[0];
    sqlx::query(r"UPDATE sensors SET clone_tid = '\xE202'").execute(&mut **conn).await.unwrap();
    let by = Attribution::now("test", None);
    stoppers::clear_clone_mark(&database.db, bottle, true, &Default::default(), by).await.unwrap();
    for (tid, at) in [("", 6), ("E201", 7), ("E202", 8)] {
        database.send([(1, tid, vec![sample(at, 3500)])]).await;
    }
    assert_eq!(database.history(1).await, [6, 8].map(|at| sample(at, 3500)));
}

#[tokio::test(flavor = "multi_thread")]
async fn undoing_an_import_spares_a_bottle_whose_first_sample_is_being_stored() {
    let database = TestDatabase::start().await;
    bottles_of(&database.db, &[epc(1)]).await;
    let mut tx = database.db.begin().await.unwrap();
    let made = sqlx::query_as(
        "WITH import AS (
             INSERT INTO imports (kind, digest, report, made_by) VALUES ('bottles', '', '{}', 'test') RETURNING id
         )
         INSERT INTO import_bottles SELECT b.id, import.id, true FROM bottles b, import
         RETURNING import_id, (SELECT id FROM sensors)",
    );
    let (import, sensor) = made.fetch_one(&mut *tx).await.unwrap();
    tx.commit().await.unwrap();

    let mut writer = database.db.begin().await.unwrap();
    let first = [sample(1, 3500)];
    series::append(&mut writer, vec![(sensor, &first)], &Policies::default()).await.unwrap();
    let undo = async { imports::undo(&database.db, import, "test", None).await.unwrap() };
    let commit = async {
        tokio::time::sleep(Duration::from_millis(300)).await;
        writer.commit().await.unwrap();
    };
    tokio::join!(undo, commit);
    assert_eq!(database.history(1).await, first);
}
