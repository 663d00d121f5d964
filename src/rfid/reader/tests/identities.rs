//! Tests of reading TIDs, noticing clones, and choosing which tags a poll reports.

use super::*;
use crate::rfid::gen2::{AccessFailure, AccessOutcome};

#[tokio::test(start_paused = true)]
async fn a_tid_is_read_twice_and_then_left_alone() {
    let tag = SimulatedTag::g2xm(&epc(1), 1);
    let mut fixture = Fixture::new([&tag]);
    let poll = fixture.poll(1).await;
    assert_eq!(poll.heard[0].tid, Some(tag.tid()));
    assert_eq!(poll.readings[0].identity.chip.as_deref(), Some("ucode_g2xm"));
    let whole = Operation::read(Bank::Tid, 0, 4);
    assert_eq!(tag.take_history()[1..], [whole.clone(), whole]);
    fixture.poll(50).await;
    assert_eq!(tag.take_history(), []);
}

#[tokio::test(start_paused = true)]
async fn an_unknown_chip_gives_its_whole_tid_whatever_its_length() {
    let tags = [2, 4, 6, 12]
        .map(|words| SimulatedTag::plain(&epc(words as u32), vec![0xE2AB; words], vec![]));
    let poll = Fixture::new(&tags).poll(1).await;
    let tids: Vec<_> = poll.readings.into_iter().map(|reading| reading.identity.tid).collect();
    assert_eq!(tids, tags.map(|tag| tag.tid()));
}

#[tokio::test(start_paused = true)]
async fn a_tid_that_does_not_read_the_same_twice_is_not_reported() {
    let mut fixture = Fixture::new([&SimulatedTag::g2xm(&epc(1), 1)]);
    fixture.reader.driver.corrupt_outcome = |mut outcome| {
        outcome.completed.iter_mut().skip(1).for_each(|words| words[3] ^= 1);
        outcome
    };
    assert_eq!(fixture.poll(3).await.heard[0].tid, None);
    assert_eq!(fixture.store.readings(), []);
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_comes_back_as_a_clone_is_noticed_at_once() {
    let real = SimulatedTag::em4325(&epc(1), 1, constant_temperature(30));
    let clone = SimulatedTag::g2xm(&epc(1), 2);
    let mut fixture = Fixture::new([&real]);
    fixture.poll(1).await;
    fixture.swap(&real, &clone).await;
    let poll = fixture.poll(1).await;
    assert_eq!(poll.heard[0].tid, Some(clone.tid()));
    assert_eq!(poll.readings[0].identity.tid, clone.tid());
}

#[tokio::test(start_paused = true)]
async fn a_clones_temperature_is_never_reported_for_the_real_tag_beside_it() {
    let real = SimulatedTag::em4325(&epc(1), 1, constant_temperature(30));
    let clone = SimulatedTag::em4325(&epc(1), 2, constant_temperature(12));
    let mut fixture = Fixture::new([&real]);
    fixture.poll(1).await;
    fixture.field.place(&clone, NEAR);
    fixture.poll(400).await;
    let measured = fixture.store.readings().into_iter();
    let measured = measured.filter_map(|it| Some((it.identity.tid, it.temperature?.hundredths())));
    let measured: std::collections::BTreeSet<_> = measured.collect();
    assert_eq!(measured, [(real.tid(), 3000), (clone.tid(), 1200)].into());
}

#[tokio::test(start_paused = true)]
async fn a_sensor_swapped_between_two_polls_is_identified_again() {
    let real = SimulatedTag::em4325(&epc(1), 1, constant_temperature(30));
    let clone = SimulatedTag::em4325(&epc(1), 2, constant_temperature(12));
    let mut fixture = Fixture::new([&real]);
    fixture.poll(1).await;
    fixture.field.remove(&real);
    fixture.field.place(&clone, NEAR);
    assert_eq!(fixture.poll(5).await.heard[0].tid, Some(clone.tid()));
}

#[tokio::test(start_paused = true)]
async fn factory_and_foreign_epcs_never_reach_storage() {
    let epcs = [epc(1), FACTORY_EPC.parse().unwrap(), "ABCD1234".parse().unwrap()];
    let mut fixture = Fixture::new(&epcs.map(|epc| SimulatedTag::g2xm(&epc, 1)));
    let prefixes = vec!["30".parse().unwrap()];
    fixture.poller = Poller::new(POLL_INTERVAL, tag_settings(), prefixes, fixture.store.clone());
    let heard: Vec<_> = fixture.poll(1).await.heard.into_iter().map(|heard| heard.epc).collect();
    assert_eq!(heard, [epc(1)]);
    assert_eq!(fixture.status().counts.not_encoded_tags, 1);
    assert!(fixture.status().notes[0].contains("not encoded"));
}

#[tokio::test(start_paused = true)]
async fn a_box_of_blank_tags_is_no_bottle_or_gets_a_note_if_its_epc_is_unknown() {
    for (shared, bottles, note) in [
        ("300833B2DDD9014000000000", 0, "not encoded"),
        ("E20068060000000000000000", 0, "not encoded"),
        ("ABCDABCDABCDABCDABCDABCD", 1, "Several chips have the EPC"),
    ] {
        let tags = [1, 2, 3, 4].map(|serial| SimulatedTag::g2xm(&shared.parse().unwrap(), serial));
        let mut fixture = Fixture::new(&tags);
        assert_eq!(fixture.poll(400).await.heard.len(), bottles);
        assert!(fixture.status().notes[0].contains(note), "{shared}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_cannot_read_memory_still_says_where_bottles_are() {
    let mut fixture = Fixture::new([&SimulatedTag::em4325(&epc(1), 1, constant_temperature(12))]);
    fixture.reader.driver.corrupt_outcome = |_| AccessOutcome::failed(AccessFailure::Unsupported);
    let poll = fixture.poll(1).await;
    assert_eq!((poll.heard.len(), poll.readings.len()), (1, 0));
    assert!(fixture.status().notes[0].starts_with("1 tag cannot be read by this reader"));
}

#[tokio::test(start_paused = true)]
async fn no_antenna_counts_as_working_if_it_is_disconnected_or_reports_were_lost() {
    let mut fixture = Fixture::new([]);
    fixture.reader.driver.info.disconnected = vec![Antenna(1)];
    assert_eq!(fixture.poll(1).await.working, [Antenna(2)]);
    fixture.reader.driver.loses_reports = true;
    assert_eq!(fixture.poll(1).await.working, []);
}

#[tokio::test(start_paused = true)]
async fn too_many_tags_are_capped_without_dropping_a_known_bottle() {
    let mut fixture = Fixture::new([&SimulatedTag::g2xm(&epc(99_999), 1)]);
    fixture.poll(1).await;
    (0..20_000)
        .for_each(|serial| fixture.field.place(&SimulatedTag::g2xm(&epc(serial), serial), NEAR));
    fixture.reader.driver.info.limits.accesses = 500;
    fixture.reader.driver.corrupt_outcome = |_| AccessOutcome::failed(AccessFailure::Unsupported);
    let poll = fixture.poll(1).await;
    assert_eq!((poll.heard.len(), poll.working.len()), (20_000, 0));
    assert_eq!(poll.heard.last().unwrap().epc, epc(99_999));
}
