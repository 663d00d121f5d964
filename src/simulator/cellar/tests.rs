//! Tests of loading scenarios and of the history that they generate.

use std::ops::Range;

use super::history::{Reading, ReadingKind};
use super::*;
use crate::domain::units::Timestamp;

const EPOCH: Timestamp = Timestamp::from_unix(1_800_000_000);
const READER: &str = "readers = [{ name = 'rack', kind = 'llrp', antennas = ['cellar'] }]\n";

fn cellar(rest: &str) -> anyhow::Result<Cellar> {
    Cellar::new(format!("{READER}{rest}").parse()?)
}

fn demo() -> Cellar {
    Cellar::new(Scenario::load(None).unwrap()).unwrap()
}

fn span(from: &str, to: &str) -> Range<ScenarioTime> {
    from.parse().unwrap()..to.parse().unwrap()
}

fn samples<'a>(cellar: &'a Cellar, from: &str, to: &str) -> Vec<Reading<'a>> {
    let mut readings = cellar.readings(EPOCH, span(from, to));
    readings.retain(|reading| !matches!(reading.kind, ReadingKind::Sighting { .. }));
    readings
}

#[test]
fn history_is_the_same_however_it_is_split_and_differs_by_seed() {
    let one = demo();
    let again = demo();
    let mut reseeded = demo();
    reseeded.scenario.seed += 1;
    let whole = samples(&one, "-2d", "1d");
    assert!(whole.len() > 1000);
    assert!(whole == [samples(&again, "-2d", "-7h7s"), samples(&again, "-7h7s", "1d")].concat());
    assert!(whole != samples(&reseeded, "-2d", "1d"));
}

#[test]
fn the_demo_has_hundreds_of_bottles_all_under_the_example_prefix() {
    let bottles = demo().bottles;
    assert!(bottles.len() > 200);
    assert!(bottles.iter().all(|one| one.epc.gtin().unwrap().to_string().starts_with("0952")));
}

#[test]
fn a_stopper_measures_the_episodes_of_the_zone_it_is_in() {
    let cellar = cellar(
        "zones.van.episodes = [{ at = '1h', for = '2h', celsius = 35 }]
         bottles = [{ zone = 'cellar', trips = [{ to = 'van', at = '2h' }] }]",
    )
    .unwrap();
    let measured = ["90m", "2h", "3h"]
        .map(|at| cellar.stopper_reading(&cellar.bottles[0], at.parse().unwrap()).celsius());
    assert_eq!(measured, [13.0, 35.0, 13.0]);
}

#[test]
fn history_has_both_ends_of_each_stay_and_nothing_before_the_arrival() {
    let cellar = cellar(
        "bottles = [{ zone = 'a', arrived = '-9h', trips = [{ to = 'b', at = '-5h', for = '2h' }] }]",
    )
    .unwrap();
    let seen: Vec<_> = (cellar.readings(EPOCH, span("-1d", "0s")).into_iter())
        .map(|reading| match reading.kind {
            ReadingKind::Sighting { zone, .. } => (zone, (EPOCH - reading.at).0 / 60),
            other => panic!("an identity-only stopper gave {other:?}"),
        })
        .collect();
    assert_eq!(seen, [("a", 540), ("a", 330), ("b", 300), ("b", 210), ("a", 180), ("a", 30)]);
}

#[test]
fn nothing_is_read_during_an_outage_and_a_faulty_sensor_reads_wrongly() {
    let scenario = "history = '3h'
        readers = [{ name = 'rack', kind = 'llrp', antennas = ['a'], outages = [{ at = '-2h', for = '1h' }] }]
        sensors = [{ epc = 'C0A7', zone = 'a', faults = [{ from = '-1h', to = '-30m', celsius = 41 }] }]
        bottles = [{ zone = 'a' }]";
    let cellar = Cellar::new(scenario.parse().unwrap()).unwrap();
    let mut seen = Vec::new();
    let mut measured = Vec::new();
    for Reading { at, kind } in cellar.readings(EPOCH, span("-1d", "0s")) {
        let minutes_ago = (EPOCH - at).0 / 60;
        match kind {
            ReadingKind::Sighting { .. } => seen.push(minutes_ago),
            ReadingKind::Sample { celsius, .. } => measured.push((minutes_ago, celsius.celsius())),
        }
    }
    assert_eq!(seen, [180, 150, 60, 30]);
    assert_eq!(measured, [(180, 13.0), (150, 13.0), (60, 41.0), (30, 13.0)]);
}

#[test]
fn given_epcs_count_up() {
    let cellar = cellar("bottles = [{ count = 2, zone = 'a', epc = 'AB0000FF' }]").unwrap();
    assert_eq!(cellar.bottles[1].epc.to_string(), "AB000100");
}

#[test]
fn names_what_is_wrong_with_a_scenario() {
    for (text, expected_message) in [
        ("sede = 1", "unknown field `sede`"),
        ("zones.a.celsius = nan", "outside -60 to 100"),
        ("zones.a.episodes = [{ at = 'noon', celsius = 9 }]", "not a length of time"),
        ("zones.a.episodes = [{ at = '0s', every = '0s', celsius = 9 }]", "a shorter `for`"),
        ("lots.x = { from = '-1d', to = '-2d' }", "`from` before its `to`"),
        ("loggers = [{ zone = 'a', from = '1d', to = '1d' }]", "`from` before its `to`"),
        ("bottles = [{ zone = 'a', wine = 'hock' }]", "number 1: [wines] has no \"hock\""),
        ("bottles = [{ zone = 'a', lot = 'x' }]", "[lots] has no \"x\""),
        ("bottles = [{ zone = 'a', count = 4000000000 }]", "more than 100000"),
        ("bottles = [{ zone = 'a', count = 2, epc = 'FFFF' }]", "run out"),
        ("bottles = [{ zone = 'a', epc = 'ABCDEF' }]", "whole words"),
        ("bottles = [{ zone = 'a', epc = 'ABCD' }, { zone = 'b', epc = 'abcd' }]", "two tags"),
    ] {
        let error = format!("{:#}", cellar(text).unwrap_err());
        assert!(error.contains(expected_message), "{text}: {error}");
    }
}
