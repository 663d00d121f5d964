//! Counts the bytes that each kind of work takes on a serial line, and checks the table in
//! `docs/alien.md` against them.

use super::*;
use crate::rfid::gen2::{Bank, Operation, Select};

/// A byte is 10 bits at 8N1, and each side waits for the other.
const BYTES_PER_SECOND: f64 = 115_200.0 / 10.0;

/// The bytes that it takes to carry out `accesses`, in calls as large as the driver allows.
async fn count_bytes(fixture: &Fixture, driver: &mut AlienDriver, accesses: Vec<Access>) -> u64 {
    driver.inventory().await.unwrap();
    fixture.reader.take_traffic();
    for accesses in accesses.chunks(LIMITS.accesses) {
        let outcomes = driver.access(accesses).await.unwrap();
        assert!(outcomes.iter().all(|outcome| outcome.failure.is_none()), "{outcomes:?}");
    }
    fixture.reader.take_traffic()
}

async fn measure(kind: Model) -> Vec<(&'static str, u64)> {
    let mut rows = Vec::new();
    for (work, count) in [("List 100 tags", 100), ("List 1,000 tags", 1000)] {
        let fixture = Fixture::start(TransportKind::Serial, model(kind), &bottles(count)).await;
        let mut driver = fixture.connect().await;
        fixture.reader.take_traffic();
        assert_eq!(listed(&mut driver).await.len(), count as usize);
        rows.push((work, fixture.reader.take_traffic()));
    }

    let em4325 = [Operation::write(Bank::User, 0x100, &[0]), Operation::read(Bank::User, 0x100, 1)];
    let magnus = Script {
        selects: vec![
            Select::bytes(Bank::User, 0xE0, &[]),
            Select::bytes(Bank::User, 0xD0, &[0x1F]),
        ],
        operations: vec![Operation::read(Bank::Reserved, 0xC, 3)],
    };
    let tid = [Operation::read(Bank::Tid, 0, 6)];
    for (work, chip, script) in [
        (
            "Read 100 TIDs once",
            SimulatedTag::em4325 as fn(&Epc, u32, AmbientTemperature) -> SimulatedTag,
            tid.into(),
        ),
        ("Measure 100 EM4325s", SimulatedTag::em4325, em4325.into()),
        ("Measure 100 Magnus-S3s", SimulatedTag::magnus_s3, magnus),
    ] {
        let tags: Vec<_> = (0..100).map(|serial| chip(&epc(serial), serial, ambient())).collect();
        let fixture = Fixture::start(TransportKind::Serial, model(kind), &tags).await;
        let access = |(serial, tag)| match work.contains("TID") {
            true => by_epc(&epc(serial), Script::clone(&script)),
            false => by_tid(&epc(serial), tag, Script::clone(&script)),
        };
        let accesses = (0..).zip(&tags).map(access).collect();
        rows.push((work, count_bytes(&fixture, &mut fixture.connect().await, accesses).await));
    }

    let logger = SimulatedTag::opus(&epc(0), 0, ambient());
    let fixture =
        Fixture::start(TransportKind::Serial, model(kind), std::slice::from_ref(&logger)).await;
    let reads: Vec<_> = (0..128).map(|n| Operation::read(Bank::User, 0xA0 + n * 32, 32)).collect();
    let scripts = reads.chunks(LIMITS.operations);
    let accesses = scripts.map(|reads| by_tid(&epc(0), &logger, reads.to_vec())).collect();
    rows.push((
        "Download 4,096 samples",
        count_bytes(&fixture, &mut fixture.connect().await, accesses).await,
    ));
    rows
}

#[tokio::test]
async fn the_manual_states_the_time_that_each_kind_of_work_takes_at_115200_baud() {
    let cell = |bytes: u64| format!("{bytes} | {:.1}", bytes as f64 / BYTES_PER_SECOND);
    let rows = measure(Model::Alr8800).await.into_iter().zip(measure(Model::Alr9900).await);
    let table: String = rows
        .map(|((work, old), (_, new))| format!("| {work} | {} | {} |\n", cell(old), cell(new)))
        .collect();
    let manual = include_str!("../../../../../docs/alien.md");
    assert!(manual.contains(&table), "docs/alien.md should say:\n{table}");
}
