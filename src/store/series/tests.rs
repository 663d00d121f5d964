//! The short cuts of a write, against a plain model of what was sent.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;

use super::*;
use crate::domain::tag::Epc;
use crate::domain::units::{Period, Temperature};
use crate::store::amendments::Attribution;
use crate::store::batch::{Batch, Origin, TagRef};
use crate::store::testing::TestDatabase;
use crate::store::{imports, lives, stoppers, tags};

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
        batch.record(&self.db, &Policies::default()).await.unwrap();
    }

    async fn history(&self, number: u8) -> Vec<Sample> {
        let conn = &mut self.db.acquire().await.unwrap();
        let bottle = tags::bottles(conn, &[epc(number)]).await.unwrap()[&epc(number)];
        let life = lives::of_bottle(conn, bottle, &Policies::default()).await.unwrap().life;
        let timeline =
            lives::timeline(conn, &life, &Default::default(), Period::ALWAYS).await.unwrap();
        timeline.own().iter().map(|(point, _)| point.sample()).collect()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_sensor_gets_its_own_samples_whatever_runs_the_ids_form() {
    let (scratch, mut random) = (TestDatabase::start().await, Rng::with_seed(3));
    let mut sent: BTreeMap<u8, BTreeMap<Timestamp, Temperature>> = BTreeMap::new();
    for round in 1..=100 {
        let mut parts = Vec::new();
        for _ in 0..40 {
            let (number, count) = (random.u8(..30), random.choice([1, 1, 1, 2, 5, 70]).unwrap());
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
        scratch.send(parts).await;
    }
    for (number, sent) in sent {
        let stored = scratch.history(number).await;
        assert!(stored.iter().map(|sample| (sample.at, sample.temperature)).eq(sent), "{number}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_remembered_tag_is_not_taken_for_its_clone_nor_kept_once_its_epc_is_released() {
    let scratch = TestDatabase::start().await;
    let conn = &mut scratch.db.acquire().await.unwrap();
    scratch.send([(1, "E201", vec![sample(1, 1301)])]).await;
    sqlx::query(r"UPDATE sensors SET tid = '\xE201'").execute(&mut **conn).await.unwrap();
    for (tid, at) in [("E202", 2), ("E201", 3), ("E202", 4), ("", 5)] {
        scratch.send([(1, tid, vec![sample(at, 1301)])]).await;
    }
    assert_eq!(scratch.history(1).await, [1, 3, 5].map(|at| sample(at, 1301)));

    let bottle = tags::bottles(conn, &[epc(1)]).await.unwrap()[&epc(1)];
    sqlx::query(r"UPDATE sensors SET clone_tid = '\xE202'").execute(&mut **conn).await.unwrap();
    stoppers::clear_clone_mark(conn, bottle, true, Attribution::now("test", None)).await.unwrap();
    for (tid, at) in [("", 6), ("E201", 7), ("E202", 8)] {
        scratch.send([(1, tid, vec![sample(at, 3500)])]).await;
    }
    assert_eq!(scratch.history(1).await, [6, 8].map(|at| sample(at, 3500)));
}

#[tokio::test(flavor = "multi_thread")]
async fn undoing_an_import_spares_a_bottle_whose_first_sample_is_being_stored() {
    let scratch = TestDatabase::start().await;
    let mut tx = scratch.db.begin().await.unwrap();
    tags::bottles(&mut tx, &[epc(1)]).await.unwrap();
    let made = sqlx::query_as(
        "WITH import AS (
             INSERT INTO imports (kind, digest, report, made_by) VALUES ('bottles', '', '{}', 'test') RETURNING id
         )
         INSERT INTO import_bottles SELECT b.id, import.id, true FROM bottles b, import
         RETURNING import_id, (SELECT id FROM sensors)",
    );
    let (import, sensor) = made.fetch_one(&mut *tx).await.unwrap();
    tx.commit().await.unwrap();

    let (mut writer, first) = (scratch.db.begin().await.unwrap(), [sample(1, 3500)]);
    append(&mut writer, vec![(sensor, &first)], &Policies::default()).await.unwrap();
    let undo = async {
        let mut tx = scratch.db.begin().await.unwrap();
        imports::undo(&mut tx, import, "test", None).await.unwrap();
        tx.commit().await.unwrap();
    };
    let commit = async {
        tokio::time::sleep(Duration::from_millis(300)).await;
        writer.commit().await.unwrap();
    };
    tokio::join!(undo, commit);
    assert_eq!(scratch.history(1).await, first);
}
