use super::*;
use crate::rfid::gen2::{Failure, Outcome};

#[tokio::test(start_paused = true)]
async fn a_tid_is_read_twice_and_then_left_alone() {
    let tag = Tag::g2xm(&epc(1), 1);
    let mut bench = Bench::new([&tag]);
    let round = bench.poll(1).await;
    assert_eq!(round.heard[0].tid, Some(tag.tid()));
    assert_eq!(round.readings[0].identity.chip.as_deref(), Some("ucode_g2xm"));
    let whole = Operation::read(Bank::Tid, 0, 4);
    assert_eq!(tag.take_history()[1..], [whole.clone(), whole]);
    bench.poll(50).await;
    assert_eq!(tag.take_history(), []);
}

#[tokio::test(start_paused = true)]
async fn an_unknown_chip_gives_its_whole_tid_whatever_its_length() {
    let tags =
        [2, 4, 6, 12].map(|words| Tag::plain(&epc(words as u32), vec![0xE2AB; words], vec![]));
    let round = Bench::new(&tags).poll(1).await;
    let tids: Vec<_> = round.readings.into_iter().map(|reading| reading.identity.tid).collect();
    assert_eq!(tids, tags.map(|tag| tag.tid()));
}

#[tokio::test(start_paused = true)]
async fn a_tid_that_does_not_read_the_same_twice_is_not_reported() {
    let mut bench = Bench::new([&Tag::g2xm(&epc(1), 1)]);
    bench.link.driver.distort = |mut outcome| {
        outcome.done.iter_mut().skip(1).for_each(|words| words[3] ^= 1);
        outcome
    };
    assert_eq!(bench.poll(3).await.heard[0].tid, None);
    assert_eq!(bench.store.readings(), []);
}

#[tokio::test(start_paused = true)]
async fn a_tag_that_comes_back_as_a_clone_is_noticed_at_once() {
    let (real, clone) = (Tag::em4325(&epc(1), 1, steady(30)), Tag::g2xm(&epc(1), 2));
    let mut bench = Bench::new([&real]);
    bench.poll(1).await;
    bench.swap(&real, &clone).await;
    let round = bench.poll(1).await;
    assert_eq!(round.heard[0].tid, Some(clone.tid()));
    assert_eq!(round.readings[0].identity.tid, clone.tid());
}

#[tokio::test(start_paused = true)]
async fn a_clone_beside_the_real_tag_never_lends_it_a_temperature() {
    let (real, clone) = (Tag::em4325(&epc(1), 1, steady(30)), Tag::em4325(&epc(1), 2, steady(12)));
    let mut bench = Bench::new([&real]);
    bench.poll(1).await;
    bench.field.place(&clone, NEAR);
    bench.poll(400).await;
    let measured = bench.store.readings().into_iter();
    let measured = measured.filter_map(|it| Some((it.identity.tid, it.temperature?.hundredths())));
    let measured: std::collections::BTreeSet<_> = measured.collect();
    assert_eq!(measured, [(real.tid(), 3000), (clone.tid(), 1200)].into());
}

#[tokio::test(start_paused = true)]
async fn a_sensor_swapped_between_two_polls_is_identified_again() {
    let (real, clone) = (Tag::em4325(&epc(1), 1, steady(30)), Tag::em4325(&epc(1), 2, steady(12)));
    let mut bench = Bench::new([&real]);
    bench.poll(1).await;
    bench.field.remove(&real);
    bench.field.place(&clone, NEAR);
    assert_eq!(bench.poll(5).await.heard[0].tid, Some(clone.tid()));
}

#[tokio::test(start_paused = true)]
async fn factory_and_foreign_epcs_never_reach_storage() {
    let epcs = [epc(1), FACTORY_EPC.parse().unwrap(), "ABCD1234".parse().unwrap()];
    let mut bench = Bench::new(&epcs.map(|epc| Tag::g2xm(&epc, 1)));
    let prefixes = vec!["30".parse().unwrap()];
    bench.poller = Poller::new(POLL_INTERVAL, tag_settings(), prefixes, bench.store.clone());
    let heard: Vec<_> = bench.poll(1).await.heard.into_iter().map(|heard| heard.epc).collect();
    assert_eq!(heard, [epc(1)]);
    assert_eq!(bench.status().counts.not_encoded_tags, 1);
    assert!(bench.status().notes[0].contains("not encoded"));
}

#[tokio::test(start_paused = true)]
async fn a_reader_that_cannot_read_memory_still_says_where_bottles_are() {
    let mut bench = Bench::new([&Tag::em4325(&epc(1), 1, steady(12))]);
    bench.link.driver.distort = |_| Outcome::failed(Failure::Unsupported);
    let round = bench.poll(1).await;
    assert_eq!((round.heard.len(), round.readings.len()), (1, 0));
    assert!(bench.status().notes[0].starts_with("1 tag cannot be read by this reader"));
}

#[tokio::test(start_paused = true)]
async fn silence_means_nothing_on_a_dead_antenna_or_after_lost_reports() {
    let mut bench = Bench::new([]);
    bench.link.driver.info.disconnected = vec![Antenna(1)];
    assert_eq!(bench.poll(1).await.working, [Antenna(2)]);
    bench.link.driver.loses_reports = true;
    assert_eq!(bench.poll(1).await.working, []);
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_tags_is_capped_and_hides_no_known_bottle() {
    let mut bench = Bench::new([&Tag::g2xm(&epc(99_999), 1)]);
    bench.poll(1).await;
    (0..20_000).for_each(|serial| bench.field.place(&Tag::g2xm(&epc(serial), serial), NEAR));
    bench.link.driver.info.limits.accesses = 500;
    bench.link.driver.distort = |_| Outcome::failed(Failure::Unsupported);
    let round = bench.poll(1).await;
    assert_eq!((round.heard.len(), round.working.len()), (20_000, 0));
    assert_eq!(round.heard.last().unwrap().epc, epc(99_999));
}
