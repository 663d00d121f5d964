//! Tests of reading and writing memory, and of never mistaking one tag's memory for another's.

use std::sync::Arc;

use super::*;
use crate::domain::units::Temperature;
use crate::rfid::gen2::{AccessFailure, Select};
use crate::rfid::reader::AccessLimits;
use crate::rfid::reader::llrp::IdAllocator;
use crate::simulator::field::TagFaults;

fn measure_magnus() -> Script {
    let temperature = Select::bytes(Bank::User, 0xE0, &[]);
    let selects = vec![temperature, Select::bytes(Bank::User, 0xD0, &[0x1F])];
    Script { selects, operations: vec![Operation::read(Bank::Reserved, 0xD, 2)] }
}

fn magnus(serial: u16) -> SimulatedTag {
    SimulatedTag::magnus_s3(&epc(serial), 0, Arc::new(|_| Temperature::degrees(30)))
}

#[tokio::test]
async fn gives_outcomes_in_order_across_selects_antennas_and_absent_tags() {
    for max_filters in [2, 0] {
        let fixture = Fixture::new(Options { max_filters, ..Options::default() }).await;
        fixture.add(1, 1);
        fixture.place(magnus(2), 1);
        fixture.add(3, 2);
        let accesses = [
            access_to(epc(1), [read_user(0, 1), read_user(5, 2)]),
            access_to(epc(2), measure_magnus()),
            access_to(epc(4), [read_user(0, 1)]),
            Access { antenna: Antenna(2), ..access_to(epc(3), [read_user(0, 1)]) },
        ];
        let outcomes = fixture.connect().await.access(&accesses).await.unwrap();
        assert_eq!(
            outcomes.into_iter().map(AccessOutcome::words).collect::<Vec<_>>(),
            [
                Ok(vec![100, 105, 106]),
                Ok(vec![12, 2200]),
                Err(AccessFailure::NotFound),
                Ok(vec![300])
            ]
        );
    }
}

#[tokio::test]
async fn runs_a_script_once_however_often_its_tag_is_heard() {
    let options = Options { pass_interval: Interval::from_millis(5), ..Options::default() };
    let fixture = Fixture::new(options).await;
    let tag = fixture.add(1, 1);
    let script = [Operation::write(Bank::User, 3, &[7, 8]), read_user(2, 4)];
    // The absent tag keeps the run going.
    let accesses = [access_to(epc(1), script.clone()), access_to(epc(2), [read_user(0, 1)])];
    let mut driver = fixture.connect().await;
    let outcomes = driver.access(&accesses).await.unwrap();
    assert_eq!(
        outcomes[0],
        AccessOutcome { completed: vec![vec![], vec![102, 7, 8, 105]], failure: None }
    );
    assert_eq!(tag.take_history(), script);

    let late = fixture.add(2, 1);
    driver.inventory().await.unwrap();
    assert_eq!(late.take_history(), []);
}

#[tokio::test]
async fn a_failed_operation_is_no_value_and_ends_its_script() {
    let fixture = Fixture::with(&[]).await;
    let tag = fixture.add(1, 1);
    let mut driver = fixture.connect().await;
    let write = Operation::write(Bank::User, 0, &[1]);
    for (faults, second, failure) in [
        (
            TagFaults { drops_out_after: Some(1), ..TagFaults::default() },
            read_user(1, 1),
            AccessFailure::NoAnswer,
        ),
        (
            TagFaults { refuses_writes: true, ..TagFaults::default() },
            write,
            AccessFailure::LowPower,
        ),
        (TagFaults::default(), read_user(99, 2), AccessFailure::Refused),
        (TagFaults::default(), Operation::write(Bank::User, 100, &[1]), AccessFailure::Overrun),
        (TagFaults::default(), Operation::write(Bank::Tid, 0, &[1]), AccessFailure::Locked),
    ] {
        tag.set_faults(faults);
        let outcome =
            run_one(&mut driver, access_to(epc(1), [read_user(0, 1), second, read_user(2, 1)]))
                .await;
        assert_eq!(outcome, AccessOutcome { completed: vec![vec![100]], failure: Some(failure) });
    }
}

#[tokio::test]
async fn a_short_read_is_a_failure() {
    let fixture = Fixture::with(&[Quirk::ShortReads]).await;
    fixture.add(1, 1);
    let mut driver = fixture.connect().await;
    assert_eq!(
        run_one(&mut driver, access_to(epc(1), [read_user(0, 4)])).await,
        AccessOutcome::failed(AccessFailure::Reader)
    );
    assert_eq!(driver.info().limits.read_words, 255);
    assert_eq!(
        run_one(&mut driver, access_to(epc(1), [read_user(0, 40)])).await,
        AccessOutcome::failed(AccessFailure::Reader)
    );
    assert_eq!(driver.info().limits.read_words, 32);
}

#[tokio::test]
async fn tells_clones_apart_by_tid() {
    let fixture = Fixture::with(&[]).await;
    let tags = [1, 2].map(|serial| fixture.place(counting_tag(&epc(1), serial), 1));
    let mut driver = fixture.connect().await;
    for (tag, word) in tags.iter().zip([100, 200]) {
        let mut access = access_to(epc(1), [read_user(0, 1)]);
        access.target.tid = Some(tag.tid());
        assert_eq!(run_one(&mut driver, access).await.words(), Ok(vec![word]));
    }
}

#[tokio::test]
async fn leaves_alone_a_longer_epc_that_starts_with_the_target() {
    let fixture = Fixture::with(&[]).await;
    let longer = fixture.place(counting_tag(&format!("{}0000", epc(1)).parse().unwrap(), 2), 1);
    fixture.add(1, 1);
    let mut driver = fixture.connect().await;
    driver.inventory().await.unwrap();
    let script = [Operation::write(Bank::User, 0, &[7]), read_user(0, 2)];
    assert_eq!(run_one(&mut driver, access_to(epc(1), script)).await.words(), Ok(vec![7, 101]));
    assert_eq!(longer.take_history(), []);
}

#[tokio::test]
async fn memory_of_another_tag_is_never_given_as_the_targets() {
    let fixture = Fixture::with(&[Quirk::IgnoresPatterns]).await;
    fixture.add(1, 1);
    fixture.add(2, 1);
    let accesses = [2, 1].map(|serial| access_to(epc(serial), [read_user(0, 1)]));
    let outcomes = fixture.connect().await.access(&accesses).await.unwrap();
    assert_eq!(outcomes, vec![AccessOutcome::failed(AccessFailure::WrongTag); 2]);
}

#[tokio::test]
async fn a_call_at_the_stated_limits_is_accepted() {
    for (max_access_specs, max_operations, accesses, operations) in
        [(1508, 8, 64, 8), (3, 4, 3, 4), (0, 0, 64, 8)]
    {
        let fixture =
            Fixture::new(Options { max_access_specs, max_operations, ..Options::default() }).await;
        let mut driver = fixture.connect().await;
        assert_eq!(driver.info().limits, AccessLimits { accesses, operations, read_words: 255 });
        let script = Script::from((0..operations as u16).map(|word| read_user(word, 1)));
        let serials = 0..accesses as u16;
        serials.clone().for_each(|serial| drop(fixture.add(serial, 1)));
        let calls: Vec<_> =
            serials.clone().map(|serial| access_to(epc(serial), script.clone())).collect();
        // The IDs wrap round on the way.
        driver.ids = IdAllocator(u16::MAX - 9);
        for (outcome, serial) in driver.access(&calls).await.unwrap().into_iter().zip(serials) {
            assert_eq!(outcome.words(), Ok((serial * 100..).take(operations).collect()));
        }
    }
}

#[tokio::test]
async fn shortens_reads_once_the_reader_refuses_a_long_one() {
    let fixture = Fixture::with(&[]).await;
    fixture.add(1, 1);
    fixture.add(2, 1);
    let mut driver = fixture.connect().await;
    let outcomes = driver
        .access(&[access_to(epc(1), [read_user(0, 61)]), access_to(epc(2), [read_user(0, 60)])])
        .await
        .unwrap();
    assert_eq!(outcomes[0], AccessOutcome::failed(AccessFailure::Unsupported));
    assert_eq!(outcomes[1].completed, [(200..260).collect::<Vec<_>>()]);
    assert_eq!(driver.info().limits.read_words, 32);
    assert_notes(&driver, "Lower `max_read_words`");
}

#[tokio::test]
async fn a_sensor_is_not_read_without_its_selects() {
    let fixture = Fixture::new(Options { max_filters: 1, ..Options::default() }).await;
    let tag = fixture.place(magnus(1), 1);
    let mut driver = fixture.connect().await;
    let unsupported = AccessOutcome::failed(AccessFailure::Unsupported);
    assert_eq!(run_one(&mut driver, access_to(epc(1), measure_magnus())).await, unsupported);
    assert_notes(&driver, "too few Selects");

    // As if the reader had declared more than it takes.
    driver.profile.max_filters = 2;
    assert_eq!(run_one(&mut driver, access_to(epc(1), measure_magnus())).await, unsupported);
    assert_notes(&driver, "too many filters");
    assert_eq!(inventory_of(&mut driver).await.len(), 1);
    assert_eq!(tag.take_history(), []);
}
