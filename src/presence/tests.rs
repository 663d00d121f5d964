//! Stays, as sightings and corrections arrive in awkward orders.

use proptest::prelude::*;

use super::*;
use crate::testing::seeded;
use crate::units::{AntennaId, Period, Seconds, Timestamp, ZoneId};

const WATCHED: i64 = 0;
const STORE: i64 = 1;
const DOCK: i64 = 2;
const OPEN: i64 = Timestamp::MAX.unix();

fn at(second: i64) -> Timestamp {
    Timestamp::from_unix(second)
}

fn passing(zone: i64, second: i64) -> Sighting {
    let grace = [Some(Seconds::ZERO), None, Some(Seconds(10))][zone as usize];
    Sighting { at: at(second), zone: ZoneId(zone), grace, evidence: Evidence::Passing }
}

fn heard(second: i64) -> Sighting {
    Sighting { evidence: Evidence::Watching(AntennaId(1)), ..passing(WATCHED, second) }
}

fn after(sightings: impl IntoIterator<Item = Sighting>) -> Stays {
    let mut stays = Stays::default();
    sightings.into_iter().for_each(|sighting| stays.see(sighting));
    stays
}

fn spans(stays: &Stays) -> Vec<(i64, i64, i64)> {
    stays.periods().map(|(stay, p)| (stay.zone.0, p.from.unix(), p.to.unix())).collect()
}

#[test]
fn a_watched_stay_runs_from_first_sighting_to_last_across_an_outage() {
    let stays = after([heard(100), heard(110), heard(90_000), passing(STORE, 95_000)]);
    assert_eq!(spans(&stays), [(WATCHED, 100, 90_000), (STORE, 95_000, OPEN)]);
}

#[test]
fn a_bottle_that_was_missing_starts_a_new_stay() {
    let mut stays = after([heard(100), heard(110)]);
    stays.close(at(110));
    assert_eq!(stays.current(), None);
    stays.see(heard(5000));
    assert_eq!(spans(&stays), [(WATCHED, 100, 110), (WATCHED, 5000, 5000)]);
}

#[test]
fn a_stay_lapses_after_the_zones_longest_silence() {
    let stays = after([passing(DOCK, 100), passing(DOCK, 108), passing(DOCK, 200)]);
    assert_eq!(spans(&stays), [(DOCK, 100, 118), (DOCK, 200, 210)]);
}

#[test]
fn a_late_sighting_splits_a_stay_unless_an_antenna_was_watching() {
    let stays = after([passing(STORE, 100), passing(STORE, 300), passing(DOCK, 200)]);
    assert_eq!(spans(&stays), [(STORE, 100, 200), (DOCK, 200, 210), (STORE, 300, OPEN)]);
    let stays = after([heard(100), heard(300), passing(DOCK, 200)]);
    assert_eq!(spans(&stays), [(WATCHED, 100, 300)]);
}

#[test]
fn a_correction_cuts_into_the_stays_around_it() {
    let mut stays = after([heard(100), heard(500)]);
    let period = Period { from: at(200), to: at(300) };
    stays.correct(period, Some((ZoneId(DOCK), Some(Seconds(10)))), at(600));
    assert_eq!(spans(&stays), [(WATCHED, 100, 200), (DOCK, 200, 300), (WATCHED, 300, 500)]);
    stays.correct(period, None, at(600));
    stays.see(heard(700));
    assert_eq!(spans(&stays), [(WATCHED, 100, 200), (WATCHED, 300, 700)]);
}

#[test]
fn a_sighting_elsewhere_during_an_outage_counts_however_late_it_comes() {
    let [van, dock] = [passing(STORE, 5_000), passing(DOCK, 7_000)];
    let in_order = after([heard(100), heard(200), van, dock, heard(9_000), heard(9_100)]);
    let late = after([heard(100), heard(200), heard(9_000), heard(9_100), dock, van, van]);
    assert_eq!(spans(&late), spans(&in_order));
    assert_eq!(spans(&late)[..2], [(WATCHED, 100, 200), (STORE, 5_000, 7_000)]);
}

#[test]
fn a_late_sighting_does_not_reopen_a_stay_that_was_ended() {
    for zone in [STORE, DOCK] {
        let mut stays = after([passing(STORE, 100)]);
        stays.close(at(500));
        stays.see(passing(zone, 495));
        assert_eq!((stays.current(), spans(&stays).pop().unwrap().2), (None, 500));
    }
}

#[test]
fn sightings_from_before_a_sale_lengthen_the_stay_that_it_ended() {
    let mut stays = after([heard(100)]);
    stays.close(at(500));
    stays.see(heard(450));
    assert_eq!(spans(&stays), [(WATCHED, 100, 450)]);
}

#[test]
fn a_stay_does_not_grow_over_a_time_when_the_bottle_was_away() {
    let (mut heard_elsewhere, mut corrected) =
        (after([heard(100), heard(110)]), after([heard(100), heard(110)]));
    heard_elsewhere.interrupt();
    corrected.correct(Period { from: at(200), to: at(300) }, None, at(400));
    for mut stays in [heard_elsewhere, corrected] {
        assert!(stays.current().is_some());
        stays.see(heard(500));
        assert_eq!(spans(&stays), [(WATCHED, 100, 110), (WATCHED, 500, 500)]);
    }
}

#[test]
fn a_bottle_by_a_door_reader_does_not_grow_without_bound() {
    let stays = after((0..1000).map(|second| passing(STORE, second)));
    assert_eq!(stays.current().unwrap().marks.len(), stay::MOST_MARKS);
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn stays_never_share_a_start_or_run_backward(
        steps in prop::collection::vec((0..7, 0..3_i64, 0..12_i64, 1..4_i64, -1..1_i64), 1..25)
    ) {
        let mut stays = Stays::default();
        for (step, zone, hour, hours, jitter) in steps {
            let second = 10 + hour * 3600;
            let period = Period { from: at(second), to: at(second + hours * 3600) };
            match step {
                0 | 1 => stays.see(passing(zone, second + jitter)),
                2 => stays.see(heard(second + jitter)),
                3 => stays.correct(period, Some((ZoneId(zone), None)), at(90_000)),
                4 => stays.correct(period, None, at(90_000)),
                5 => stays.close(at(second)),
                _ => stays.interrupt(),
            }
            let spans = spans(&stays);
            prop_assert!(spans.is_sorted_by(|a, b| a.1 < b.1 && a.2 <= b.1), "{spans:?}");
            prop_assert!(spans.iter().all(|(_, from, to)| from <= to), "{spans:?}");
        }
    }

    #[test]
    fn order_and_repetition_of_passing_sightings_do_not_matter(
        (sorted, shuffled) in prop::collection::btree_map(0..120_i64, 0..3_i64, 1..20)
            .prop_flat_map(|zones| {
                let sorted: Vec<_> = zones.iter().map(|(at, zone)| passing(*zone, *at)).collect();
                (Just(sorted.clone()), Just(sorted.repeat(2)).prop_shuffle())
            })
    ) {
        prop_assert_eq!(spans(&after(shuffled)), spans(&after(sorted)));
    }
}
