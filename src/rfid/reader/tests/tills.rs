//! Tests of how a poll reports the progress of each tag's TID check and reads, which a till relies
//! on.

use super::*;
use crate::rfid::gen2::{AccessFailure, AccessOutcome};
use crate::rfid::reader::output::TidCheck;

fn till<'a>(tags: impl IntoIterator<Item = &'a SimulatedTag>) -> Fixture {
    let fixture = Fixture::new(tags);
    fixture.store.get().till = Some(Antenna(1));
    fixture
}

fn make_unreadable(tag: &SimulatedTag) {
    tag.set_faults(TagFaults { failure_rate: 1.0, ..TagFaults::default() });
}

#[tokio::test(start_paused = true)]
async fn a_remembered_tid_is_not_confirmed_for_a_tag_that_came_back_unreadable() {
    let real = SimulatedTag::g2xm(&epc(1), 1);
    let copy = SimulatedTag::g2xm(&epc(1), 2);
    make_unreadable(&copy);
    let mut fixture = Fixture::new([&real]);
    assert_eq!(fixture.poll(1).await.heard[0].tid_check, TidCheck::Confirmed);
    fixture.swap(&real, &copy).await;
    assert_eq!(fixture.poll(1).await.heard[0].tid_check, TidCheck::Failed);
}

#[tokio::test(start_paused = true)]
async fn a_till_notices_a_chip_that_was_swapped_between_two_polls() {
    let real = SimulatedTag::g2xm(&epc(1), 1);
    let copy = SimulatedTag::g2xm(&epc(1), 2);
    let mut fixture = till([&real]);
    fixture.poll(1).await;
    fixture.field.remove(&real);
    fixture.field.place(&copy, NEAR);
    assert_eq!(fixture.poll(1).await.heard[0].tid, Some(copy.tid()));
}

#[tokio::test(start_paused = true)]
async fn the_real_tag_on_a_shelf_does_not_answer_for_a_copy_on_the_same_readers_till() {
    let real = SimulatedTag::g2xm(&epc(1), 1);
    let copy = SimulatedTag::g2xm(&epc(1), 2);
    let mut fixture = till([]);
    fixture.field.place(&real, &[(Antenna(2), Rssi(-30.0))]);
    fixture.poll(1).await;
    fixture.field.place(&copy, NEAR);
    let poll = fixture.poll(1).await;
    let on_till = poll.heard.iter().find(|heard| heard.antenna == Antenna(1)).unwrap();
    assert_eq!(on_till.tid, Some(copy.tid()));
}

#[tokio::test(start_paused = true)]
async fn a_till_tries_an_unreadable_tid_again_in_every_poll() {
    let tag = SimulatedTag::g2xm(&epc(1), 1);
    make_unreadable(&tag);
    let mut fixture = till([&tag]);
    assert_eq!(fixture.poll(8).await.heard[0].tid_check, TidCheck::Failed);
    tag.set_faults(TagFaults::default());
    assert_eq!(fixture.poll(1).await.heard[0].tid_check, TidCheck::Confirmed);
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_cannot_read_memory_has_not_failed_to_read_a_tid() {
    let mut fixture = till([&SimulatedTag::g2xm(&epc(1), 1)]);
    fixture.reader.driver.corrupt_outcome = |_| AccessOutcome::failed(AccessFailure::Unsupported);
    assert_eq!(fixture.poll(2).await.heard[0].tid_check, TidCheck::Unsupported);
}

#[tokio::test(start_paused = true)]
async fn a_copy_that_is_taken_from_beside_the_real_tag_is_not_reported_again() {
    let real = SimulatedTag::g2xm(&epc(1), 1);
    let copy = SimulatedTag::g2xm(&epc(1), 2);
    let mut fixture = Fixture::new([&real]);
    fixture.poll(1).await;
    fixture.swap(&real, &copy).await;
    assert_eq!(fixture.poll(1).await.heard[0].tid, Some(copy.tid()));
    fixture.field.place(&real, NEAR);
    fixture.field.remove(&copy);
    assert_eq!(fixture.poll(1).await.heard[0].tid, Some(real.tid()));
}

#[tokio::test(start_paused = true)]
async fn each_of_many_tags_is_pending_until_it_has_been_measured() {
    let tags: Vec<_> = (0..300)
        .map(|serial| SimulatedTag::em4325(&epc(serial), serial, constant_temperature(45)))
        .collect();
    let mut fixture = till(&tags);
    let mut measured = std::collections::HashSet::new();
    let mut pending_counts = Vec::new();
    for _ in 0..10 {
        let poll = fixture.poll(1).await;
        let with_value = poll.readings.into_iter().filter(|it| it.temperature.is_some());
        measured.extend(with_value.map(|reading| reading.identity.epc));
        for heard in &poll.heard {
            let is_pending = heard.tid_check == TidCheck::Pending || heard.is_read_pending;
            assert_eq!(is_pending, !measured.contains(&heard.epc), "{}", heard.epc);
        }
        pending_counts.push(tags.len() - measured.len());
    }
    assert!(pending_counts[0] > 0 && pending_counts[9] == 0, "{pending_counts:?}");
}

#[tokio::test(start_paused = true)]
async fn a_logger_is_pending_until_all_of_its_log_is_stored() {
    let run = run_of(3000, Seconds::minutes(10));
    let tags: Vec<_> = (0..8).map(|serial| opus(serial, run)).collect();
    let mut fixture = till(&tags);
    let mut pending_counts = Vec::new();
    for _ in 0..10 {
        let poll = fixture.poll(1).await;
        for (serial, heard) in (0..).zip(&poll.heard) {
            assert_eq!(heard.is_read_pending, fixture.store.log(serial).len() < 3000);
        }
        pending_counts.push(poll.heard.iter().filter(|heard| heard.is_read_pending).count());
    }
    assert!(pending_counts[0] > 0 && pending_counts[9] == 0, "{pending_counts:?}");
}
