//! Reading and writing memory, and never taking one tag's for another's.

use std::sync::Arc;

use super::*;
use crate::domain::units::Temperature;
use crate::rfid::gen2::{Failure, Select};
use crate::rfid::reader::Limits;
use crate::rfid::reader::llrp::Ids;
use crate::simulator::field::Faults;

fn measure_magnus() -> Script {
    let temperature = Select::bytes(Bank::User, 0xE0, &[]);
    let selects = vec![temperature, Select::bytes(Bank::User, 0xD0, &[0x1F])];
    Script { selects, operations: vec![Operation::read(Bank::Reserved, 0xD, 2)] }
}

fn magnus(serial: u16) -> Tag {
    Tag::magnus_s3(&epc(serial), 0, Arc::new(|_| Temperature::degrees(30)))
}

#[tokio::test]
async fn gives_outcomes_in_order_across_selects_antennas_and_absent_tags() {
    for max_filters in [2, 0] {
        let bench = Bench::new(Options { max_filters, ..Options::default() }).await;
        bench.add(1, 1);
        bench.place(magnus(2), 1);
        bench.add(3, 2);
        let accesses = [
            to(epc(1), [user(0, 1), user(5, 2)]),
            to(epc(2), measure_magnus()),
            to(epc(4), [user(0, 1)]),
            Access { antenna: Antenna(2), ..to(epc(3), [user(0, 1)]) },
        ];
        let outcomes = bench.connect().await.access(&accesses).await.unwrap();
        assert_eq!(
            outcomes.into_iter().map(Outcome::words).collect::<Vec<_>>(),
            [Ok(vec![100, 105, 106]), Ok(vec![12, 2200]), Err(Failure::NotFound), Ok(vec![300])]
        );
    }
}

#[tokio::test]
async fn runs_a_script_once_however_often_its_tag_is_heard() {
    let options = Options { pass_interval: Interval::from_millis(5), ..Options::default() };
    let bench = Bench::new(options).await;
    let tag = bench.add(1, 1);
    let script = [Operation::write(Bank::User, 3, &[7, 8]), user(2, 4)];
    // The absent tag keeps the run going.
    let accesses = [to(epc(1), script.clone()), to(epc(2), [user(0, 1)])];
    let mut client = bench.connect().await;
    let outcomes = client.access(&accesses).await.unwrap();
    assert_eq!(outcomes[0], Outcome { done: vec![vec![], vec![102, 7, 8, 105]], failure: None });
    assert_eq!(tag.take_history(), script);

    let late = bench.add(2, 1);
    client.inventory().await.unwrap();
    assert_eq!(late.take_history(), []);
}

#[tokio::test]
async fn a_failed_operation_is_no_value_and_ends_its_script() {
    let bench = Bench::with(&[]).await;
    let tag = bench.add(1, 1);
    let mut client = bench.connect().await;
    let write = Operation::write(Bank::User, 0, &[1]);
    for (faults, second, failure) in [
        (Faults { drops_out_after: Some(1), ..Faults::default() }, user(1, 1), Failure::NoAnswer),
        (Faults { refuses_writes: true, ..Faults::default() }, write, Failure::LowPower),
        (Faults::default(), user(99, 2), Failure::Refused),
        (Faults::default(), Operation::write(Bank::User, 100, &[1]), Failure::Overrun),
        (Faults::default(), Operation::write(Bank::Tid, 0, &[1]), Failure::Locked),
    ] {
        tag.set_faults(faults);
        let outcome = one(&mut client, to(epc(1), [user(0, 1), second, user(2, 1)])).await;
        assert_eq!(outcome, Outcome { done: vec![vec![100]], failure: Some(failure) });
    }
}

#[tokio::test]
async fn a_short_read_is_a_failure() {
    let bench = Bench::with(&[Quirk::ShortReads]).await;
    bench.add(1, 1);
    let mut client = bench.connect().await;
    assert_eq!(one(&mut client, to(epc(1), [user(0, 4)])).await, Outcome::failed(Failure::Reader));
    assert_eq!(client.info().limits.read_words, 255);
    assert_eq!(one(&mut client, to(epc(1), [user(0, 40)])).await, Outcome::failed(Failure::Reader));
    assert_eq!(client.info().limits.read_words, 32);
}

#[tokio::test]
async fn tells_clones_apart_by_tid() {
    let bench = Bench::with(&[]).await;
    let tags = [1, 2].map(|serial| bench.place(counting(&epc(1), serial), 1));
    let mut client = bench.connect().await;
    for (tag, word) in tags.iter().zip([100, 200]) {
        let mut access = to(epc(1), [user(0, 1)]);
        access.target.tid = Some(tag.tid());
        assert_eq!(one(&mut client, access).await.words(), Ok(vec![word]));
    }
}

#[tokio::test]
async fn leaves_alone_a_longer_epc_that_starts_with_the_target() {
    let bench = Bench::with(&[]).await;
    let longer = bench.place(counting(&format!("{}0000", epc(1)).parse().unwrap(), 2), 1);
    bench.add(1, 1);
    let mut client = bench.connect().await;
    client.inventory().await.unwrap();
    let script = [Operation::write(Bank::User, 0, &[7]), user(0, 2)];
    assert_eq!(one(&mut client, to(epc(1), script)).await.words(), Ok(vec![7, 101]));
    assert_eq!(longer.take_history(), []);
}

#[tokio::test]
async fn memory_of_another_tag_is_never_given_as_the_targets() {
    let bench = Bench::with(&[Quirk::IgnoresPatterns]).await;
    bench.add(1, 1);
    bench.add(2, 1);
    let accesses = [2, 1].map(|serial| to(epc(serial), [user(0, 1)]));
    let outcomes = bench.connect().await.access(&accesses).await.unwrap();
    assert_eq!(outcomes, vec![Outcome::failed(Failure::WrongTag); 2]);
}

#[tokio::test]
async fn a_call_at_the_stated_limits_is_accepted() {
    for (max_access_specs, max_operations, accesses, operations) in
        [(1508, 8, 64, 8), (3, 4, 3, 4), (0, 0, 64, 8)]
    {
        let bench =
            Bench::new(Options { max_access_specs, max_operations, ..Options::default() }).await;
        let mut client = bench.connect().await;
        assert_eq!(client.info().limits, Limits { accesses, operations, read_words: 255 });
        let script = Script::from((0..operations as u16).map(|word| user(word, 1)));
        let serials = 0..accesses as u16;
        serials.clone().for_each(|serial| drop(bench.add(serial, 1)));
        let calls: Vec<_> = serials.clone().map(|serial| to(epc(serial), script.clone())).collect();
        // The IDs wrap round on the way.
        client.ids = Ids(u16::MAX - 9);
        for (outcome, serial) in client.access(&calls).await.unwrap().into_iter().zip(serials) {
            assert_eq!(outcome.words(), Ok((serial * 100..).take(operations).collect()));
        }
    }
}

#[tokio::test]
async fn shortens_reads_once_the_reader_refuses_a_long_one() {
    let bench = Bench::with(&[]).await;
    bench.add(1, 1);
    bench.add(2, 1);
    let mut client = bench.connect().await;
    let outcomes =
        client.access(&[to(epc(1), [user(0, 61)]), to(epc(2), [user(0, 60)])]).await.unwrap();
    assert_eq!(outcomes[0], Outcome::failed(Failure::Unsupported));
    assert_eq!(outcomes[1].done, [(200..260).collect::<Vec<_>>()]);
    assert_eq!(client.info().limits.read_words, 32);
    assert_notes(&client, "Lower `max_read_words`");
}

#[tokio::test]
async fn a_sensor_is_not_read_without_its_selects() {
    let bench = Bench::new(Options { max_filters: 1, ..Options::default() }).await;
    let tag = bench.place(magnus(1), 1);
    let mut client = bench.connect().await;
    let unsupported = Outcome::failed(Failure::Unsupported);
    assert_eq!(one(&mut client, to(epc(1), measure_magnus())).await, unsupported);
    assert_notes(&client, "too few Selects");

    // As if the reader had declared more than it takes.
    client.profile.max_filters = 2;
    assert_eq!(one(&mut client, to(epc(1), measure_magnus())).await, unsupported);
    assert_notes(&client, "too many filters");
    assert_eq!(heard(&mut client).await.len(), 1);
    assert_eq!(tag.take_history(), []);
}
