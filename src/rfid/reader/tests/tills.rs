//! What a poll says of how far each tag has been read, which is what a till relies on.

use super::*;
use crate::rfid::gen2::{Failure, Outcome};
use crate::rfid::reader::sink::TidCheck;

fn till<'a>(tags: impl IntoIterator<Item = &'a Tag>) -> Bench {
    let bench = Bench::new(tags);
    bench.store.get().till = Some(Antenna(1));
    bench
}

fn make_unreadable(tag: &Tag) {
    tag.set_faults(Faults { failure_rate: 1.0, ..Faults::default() });
}

#[tokio::test(start_paused = true)]
async fn a_remembered_tid_is_not_confirmed_for_a_tag_that_came_back_unreadable() {
    let real = Tag::g2xm(&epc(1), 1);
    let copy = Tag::g2xm(&epc(1), 2);
    make_unreadable(&copy);
    let mut bench = Bench::new([&real]);
    assert_eq!(bench.poll(1).await.heard[0].tid_check, TidCheck::Confirmed);
    bench.swap(&real, &copy).await;
    assert_eq!(bench.poll(1).await.heard[0].tid_check, TidCheck::Failed);
}

#[tokio::test(start_paused = true)]
async fn a_till_notices_a_chip_that_was_swapped_between_two_polls() {
    let real = Tag::g2xm(&epc(1), 1);
    let copy = Tag::g2xm(&epc(1), 2);
    let mut bench = till([&real]);
    bench.poll(1).await;
    bench.field.remove(&real);
    bench.field.place(&copy, NEAR);
    assert_eq!(bench.poll(1).await.heard[0].tid, Some(copy.tid()));
}

#[tokio::test(start_paused = true)]
async fn the_real_tag_on_a_shelf_does_not_answer_for_a_copy_on_the_same_readers_till() {
    let real = Tag::g2xm(&epc(1), 1);
    let copy = Tag::g2xm(&epc(1), 2);
    let mut bench = till([]);
    bench.field.place(&real, &[(Antenna(2), Rssi(-30.0))]);
    bench.poll(1).await;
    bench.field.place(&copy, NEAR);
    let round = bench.poll(1).await;
    let on_till = round.heard.iter().find(|heard| heard.antenna == Antenna(1)).unwrap();
    assert_eq!(on_till.tid, Some(copy.tid()));
}

#[tokio::test(start_paused = true)]
async fn a_till_tries_an_unreadable_tid_again_in_every_poll() {
    let tag = Tag::g2xm(&epc(1), 1);
    make_unreadable(&tag);
    let mut bench = till([&tag]);
    assert_eq!(bench.poll(8).await.heard[0].tid_check, TidCheck::Failed);
    tag.set_faults(Faults::default());
    assert_eq!(bench.poll(1).await.heard[0].tid_check, TidCheck::Confirmed);
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_cannot_read_memory_has_not_failed_to_read_a_tid() {
    let mut bench = till([&Tag::g2xm(&epc(1), 1)]);
    bench.link.driver.distort = |_| Outcome::failed(Failure::Unsupported);
    assert_eq!(bench.poll(2).await.heard[0].tid_check, TidCheck::Unsupported);
}

#[tokio::test(start_paused = true)]
async fn a_copy_that_is_taken_from_beside_the_real_tag_is_not_reported_again() {
    let real = Tag::g2xm(&epc(1), 1);
    let copy = Tag::g2xm(&epc(1), 2);
    let mut bench = Bench::new([&real]);
    bench.poll(1).await;
    bench.swap(&real, &copy).await;
    assert_eq!(bench.poll(1).await.heard[0].tid, Some(copy.tid()));
    bench.field.place(&real, NEAR);
    bench.field.remove(&copy);
    assert_eq!(bench.poll(1).await.heard[0].tid, Some(real.tid()));
}

#[tokio::test(start_paused = true)]
async fn every_tag_of_a_crowd_is_pending_until_it_has_been_measured() {
    let tags: Vec<_> =
        (0..300).map(|serial| Tag::em4325(&epc(serial), serial, steady(45))).collect();
    let mut bench = till(&tags);
    let mut measured = std::collections::HashSet::new();
    let mut pending_counts = Vec::new();
    for _ in 0..10 {
        let round = bench.poll(1).await;
        let with_value = round.readings.into_iter().filter(|it| it.temperature.is_some());
        measured.extend(with_value.map(|reading| reading.identity.epc));
        for heard in &round.heard {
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
    let mut bench = till(&tags);
    let mut pending_counts = Vec::new();
    for _ in 0..10 {
        let round = bench.poll(1).await;
        for (serial, heard) in (0..).zip(&round.heard) {
            assert_eq!(heard.is_read_pending, bench.store.log(serial).len() < 3000);
        }
        pending_counts.push(round.heard.iter().filter(|heard| heard.is_read_pending).count());
    }
    assert!(pending_counts[0] > 0 && pending_counts[9] == 0, "{pending_counts:?}");
}
