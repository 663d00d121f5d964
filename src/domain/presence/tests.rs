//! Tests of how sightings and statements become stays, in whatever order they arrive.

use proptest::prelude::*;

use super::*;
use crate::domain::units::{AmendmentId, Period, Seconds, Timestamp, ZoneId};
use crate::testing::seeded;

const WATCHED: i64 = 0;
const STORE: i64 = 1;
const DOCK: i64 = 2;
const TILL: i64 = 3;
const OPEN: i64 = Timestamp::MAX.unix();

fn at(second: i64) -> Timestamp {
    Timestamp::from_unix(second)
}

fn period(from: i64, to: i64) -> Period {
    Period { from: at(from), to: at(to) }
}

fn rules(zone: i64) -> ZoneRules {
    let presence = [Presence::Watched, Presence::LastSeen, Presence::LastSeen, Presence::Till];
    ZoneRules {
        id: ZoneId(zone),
        presence: presence[zone as usize],
        missing_after: Seconds(30),
        max_unseen: (zone == DOCK).then_some(Seconds(10)),
    }
}

fn report(zone: i64, second: i64) -> SightingEntry {
    SightingEntry::at(at(second), SightingEvent::Seen(Some(rules(zone)), Observer::Report))
}

fn heard(zone: i64, from: i64, to: i64) -> SightingEntry {
    SightingEntry {
        from: at(from),
        to: at(to),
        event: SightingEvent::Seen(Some(rules(zone)), Observer::Antenna),
    }
}

fn statement(zone: Option<i64>, from: i64, to: i64, overruled: &[i64]) -> Statement {
    Statement {
        id: AmendmentId(1),
        zone: zone.map(ZoneId),
        period: period(from, to),
        made_at: at(1000),
        overruled: overruled.iter().copied().map(ZoneId).collect(),
    }
}

/// Each entry is added by itself, as if it came in a batch of its own.
fn log_of(entries: impl IntoIterator<Item = SightingEntry>) -> Vec<SightingEntry> {
    let mut log = Vec::new();
    entries.into_iter().for_each(|entry| log::add(&mut log, [entry]));
    log
}

fn movements_from(entries: impl IntoIterator<Item = SightingEntry>) -> Movements {
    Movements::new(&log_of(entries), &[], &[])
}

fn spans(movements: &Movements) -> Vec<(i64, i64, i64)> {
    let span = |stay: &Stay| (stay.zone.0, stay.period.from.unix(), stay.period.to.unix());
    movements.stays.iter().map(span).collect()
}

#[test]
fn a_watched_stay_runs_from_first_sighting_to_last_across_an_outage() {
    let all = [heard(WATCHED, 100, 110), heard(WATCHED, 90_000, 90_000), report(STORE, 95_000)];
    let movements = movements_from(all);
    assert_eq!(spans(&movements), [(WATCHED, 100, 90_000), (STORE, 95_000, OPEN)]);
    assert_eq!(movements.stays[0].silences, [period(110, 90_000)]);
}

#[test]
fn a_bottle_that_was_missing_starts_a_new_stay() {
    let gone = [
        heard(WATCHED, 100, 110),
        SightingEntry::at(at(111), SightingEvent::Missed(ZoneId(WATCHED))),
    ];
    assert_eq!(movements_from(gone).current(), None);
    let back = movements_from(gone.into_iter().chain([heard(WATCHED, 5000, 5000)]));
    assert_eq!(spans(&back), [(WATCHED, 100, 110), (WATCHED, 5000, 5000)]);
    let never_gone = movements_from(gone.into_iter().chain([heard(WATCHED, 110, 5000)]));
    assert_eq!(spans(&never_gone), [(WATCHED, 100, 5000)]);
}

#[test]
fn a_stay_lapses_after_the_zones_longest_silence() {
    let movements = movements_from([report(DOCK, 100), report(DOCK, 108), report(DOCK, 200)]);
    assert_eq!(spans(&movements), [(DOCK, 100, 118), (DOCK, 200, 210)]);
}

#[test]
fn a_report_from_elsewhere_splits_a_stay_unless_an_antenna_heard_the_bottle_then() {
    let split =
        movements_from([heard(WATCHED, 100, 150), heard(WATCHED, 300, 400), report(DOCK, 200)]);
    assert_eq!(spans(&split), [(WATCHED, 100, 150), (DOCK, 200, 210), (WATCHED, 300, 400)]);
    let whole = movements_from([heard(WATCHED, 100, 400), report(DOCK, 200)]);
    assert_eq!(spans(&whole), [(WATCHED, 100, 400)]);
}

#[test]
fn an_antennas_unbroken_hearing_takes_one_entry() {
    let log = log_of((0..1000).map(|n| heard(WATCHED, n * 300, (n + 1) * 300)));
    assert_eq!(log, [heard(WATCHED, 0, 300_000)]);
}

#[test]
fn a_zone_whose_antenna_hears_the_bottle_too_is_visited() {
    let movements = movements_from([heard(WATCHED, 100, 400), heard(STORE, 200, 300)]);
    assert_eq!(spans(&movements), [(WATCHED, 100, 400)]);
    let visit = Visit { period: period(200, 301), zone: ZoneId(STORE), kind: VisitKind::Heard };
    assert_eq!(movements.visits, [visit]);
}

#[test]
fn time_at_a_till_ends_a_stay_only_if_it_is_long_and_the_zone_does_not_hear_the_bottle() {
    let stays =
        |entries: &[SightingEntry]| spans(&movements_from([&[report(STORE, 0)], entries].concat()));
    assert_eq!(stays(&[heard(TILL, 100, 130)]), [(STORE, 0, OPEN)]);
    assert_eq!(stays(&[heard(TILL, 100, 131)]), [(STORE, 0, 100)]);
    assert_eq!(stays(&[report(TILL, 100), report(TILL, 90_000)]), [(STORE, 0, 100)]);
    assert_eq!(stays(&[heard(TILL, 100, 110), heard(TILL, 90_000, 90_010)]), [(STORE, 0, OPEN)]);
    let also_seen = [heard(TILL, 100, 170), report(STORE, 120), report(STORE, 150)];
    assert_eq!(stays(&also_seen), [(STORE, 0, OPEN)]);
    let back = [heard(WATCHED, 10, 90), heard(TILL, 100, 200), heard(WATCHED, 210, 300)];
    assert_eq!(stays(&back)[1..], [(WATCHED, 10, 90), (WATCHED, 210, 300)]);
}

#[test]
fn leaving_the_stock_ends_a_stay_whatever_is_heard_meanwhile() {
    let log = log_of([heard(WATCHED, 100, 900), report(STORE, 550)]);
    let movements = Movements::new(&log, &[], &[period(500, 600), period(800, OPEN)]);
    assert_eq!(spans(&movements), [(WATCHED, 100, 500), (WATCHED, 600, 800)]);
    assert_eq!(movements.current(), None);
}

#[test]
fn a_statement_cuts_into_the_stays_around_it() {
    let log = [heard(WATCHED, 100, 500)];
    let stated = |zone| Movements::new(&log, &[statement(zone, 200, 300, &[WATCHED])], &[]);
    let expected = [(WATCHED, 100, 200), (DOCK, 200, 300), (WATCHED, 300, 500)];
    assert_eq!(spans(&stated(Some(DOCK))), expected);
    assert_eq!(spans(&stated(None)), [expected[0], expected[2]]);
    assert_eq!(stated(None).visits[0].kind, VisitKind::Overruled(AmendmentId(1)));
}

#[test]
fn a_statement_does_not_overrule_a_zone_that_staff_did_not_know_of() {
    let log = log_of([report(STORE, 100), report(DOCK, 250)]);
    let movements = Movements::new(&log, &[statement(Some(WATCHED), 200, 300, &[STORE])], &[]);
    let expected = [(STORE, 100, 200), (WATCHED, 200, 250), (DOCK, 250, 260), (WATCHED, 260, 300)];
    assert_eq!(spans(&movements), expected);
}

#[test]
fn a_statement_with_no_end_goes_on_until_it_is_withdrawn() {
    let still_there = SightingEvent::Seen(Some(rules(STORE)), Observer::Statement(AmendmentId(1)));
    let log = log_of([report(DOCK, 100), SightingEntry::at(at(1000), still_there)]);
    let stated = Movements::new(&log, &[statement(Some(STORE), 50, OPEN, &[DOCK])], &[]);
    assert_eq!((spans(&stated), stated.first_seen), (vec![(STORE, 50, OPEN)], Some(at(50))));
    assert_eq!(Movements::new(&log, &[], &[]), movements_from([report(DOCK, 100)]));
}

fn any_entry() -> impl Strategy<Value = SightingEntry> {
    (0..8, 0..4_i64, 0..150_i64, 0..40_i64).prop_map(|(kind, zone, second, length)| match kind {
        0..4 => report(zone, second),
        4..7 => heard(zone, second, second + length),
        _ => SightingEntry::at(at(second), SightingEvent::Missed(ZoneId(zone))),
    })
}

fn any_statements() -> impl Strategy<Value = Vec<Statement>> {
    let parts = (prop::option::of(0..3_i64), 0..150_i64, 1..60_i64, 0..5_usize);
    let one = parts.prop_map(|(zone, from, length, known)| {
        statement(zone, from, from + length, &[WATCHED, STORE, DOCK, TILL][..known])
    });
    prop::collection::vec(one, 0..3)
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn stays_never_overlap_share_a_start_or_run_backward(
        entries in prop::collection::vec(any_entry(), 1..20),
        statements in any_statements(),
        left_at in prop::option::of(0..200_i64),
    ) {
        let absences = Vec::from_iter(left_at.map(|second| period(second, second + 20)));
        let movements = Movements::new(&log_of(entries), &statements, &absences);
        let spans = spans(&movements);
        prop_assert!(spans.is_sorted_by(|a, b| a.1 < b.1 && a.2 <= b.1), "{spans:?}");
        prop_assert!(spans.iter().all(|(_, from, to)| from <= to), "{spans:?}");
        prop_assert!(movements.stays.iter().rev().skip(1).all(|stay| !stay.is_open));
    }

    #[test]
    fn order_and_repetition_of_sightings_do_not_matter(
        (entries, shuffled) in prop::collection::vec(any_entry(), 1..20)
            .prop_flat_map(|entries| (Just(entries.clone()), Just(entries.repeat(2)).prop_shuffle()))
    ) {
        prop_assert_eq!(movements_from(shuffled), movements_from(entries));
    }

    #[test]
    fn a_hearing_can_be_lengthened_whatever_was_logged_within_it(
        entries in prop::collection::vec(any_entry(), 1..12),
        start in 0..100_i64,
        pause in prop::option::of(1..9_i64),
    ) {
        let end = entries.iter().map(|entry| entry.to.unix()).max().unwrap().max(start) + 1;
        let mut log = log_of([entries, vec![heard(1, start, end)]].concat());
        let mut movements = Movements::new(&log, &[], &[]);
        let new = heard(1, end + pause.unwrap_or(0), end + 50);
        let is_there = movements.current().is_some_and(|it| it.is_watched() && !it.is_interrupted);
        let is_lengthened = movements.lengthen(&log, &[new]);
        prop_assert!(is_lengthened || !is_there);
        if is_lengthened {
            log::add(&mut log, [new]);
            prop_assert_eq!(movements, Movements::new(&log, &[], &[]));
        }
    }

    #[test]
    fn lengthening_a_stay_gives_what_a_replay_does(
        entries in prop::collection::vec(any_entry(), 1..8),
        statements in any_statements(),
        wait in -3..15_i64,
        length in 0..10_i64,
    ) {
        let mut log = log_of(entries);
        let mut movements = Movements::new(&log, &statements, &[]);
        let Some(stay) = movements.current() else { return Ok(()) };
        let from = (stay.last_seen.unix() + wait).max(0);
        let new = heard(stay.zone.0, from, from + length);
        if movements.lengthen(&log, &[new]) {
            log::add(&mut log, [new]);
            prop_assert_eq!(movements, Movements::new(&log, &statements, &[]));
        }
    }
}
