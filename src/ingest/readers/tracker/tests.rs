//! Tests which batches the tracker makes from polls, on a made-up clock.

use super::*;
use crate::domain::tag::{Antenna, Identity};
use crate::domain::units::Temperature;
use crate::ingest::readers::placement::AntennaZone;

const SHELF: Antenna = Antenna(1);
const TILL: Antenna = Antenna(2);

fn zone(name: &str) -> AntennaZone {
    let is_till = name == "till";
    AntennaZone { name: name.parse().unwrap(), is_till, missing_after: Seconds::minutes(30) }
}

/// A reader with all its antennas in one zone.
fn placement(reader: &str, zone_name: &str) -> ReaderPlacement {
    ReaderPlacement {
        reader: reader.into(),
        poll_interval: Duration::from_secs(10),
        zone: Some(zone(zone_name)),
        antennas: BTreeMap::new(),
    }
}

fn shop() -> ReaderPlacement {
    let antennas = [(SHELF, zone("shelf")), (TILL, zone("till"))].into();
    ReaderPlacement { zone: None, antennas, ..placement("shop", "shelf") }
}

fn tracker(sample_interval: Seconds) -> Tracker {
    let mut tracker = Tracker::new(sample_interval, Arc::default());
    tracker.add_reader(shop());
    tracker
}

fn poll(tracker: &mut Tracker, second: i64, antenna: Antenna, celsius: i8) -> Batch {
    poll_by(tracker, "shop", second, antenna, celsius)
}

/// Polls one stopper, and returns what is then due.
fn poll_by(
    tracker: &mut Tracker,
    reader: &str,
    second: i64,
    antenna: Antenna,
    celsius: i8,
) -> Batch {
    let identity = Identity {
        epc: "AA".parse().unwrap(),
        tid: "E201".parse().unwrap(),
        chip: None,
        is_logger: false,
    };
    let heard = HeardTag {
        epc: identity.epc.clone(),
        tid: Some(identity.tid.clone()),
        tid_check: TidCheck::Confirmed,
        is_read_pending: false,
        antenna,
        rssi: None,
    };
    let temperature = Some(Temperature::degrees(celsius));
    let at = Timestamp::from_unix(second);
    let poll = PollResult {
        at,
        working: vec![SHELF, TILL],
        heard: vec![heard],
        readings: vec![TagReading { identity, temperature, conditions: None }],
    };
    tracker.add_poll(reader, poll, Duration::from_secs(second as u64));
    tracker.take_due(at)
}

/// Removes the reader `shop`, and returns what is then due.
fn remove_shop(tracker: &mut Tracker, second: i64) -> Batch {
    let now = Timestamp::from_unix(second);
    tracker.remove_reader("shop", now);
    tracker.take_due(now)
}

/// The zone, `since` and time of each sighting.
fn spans(batch: &Batch) -> Vec<(&str, Option<i64>, i64)> {
    let spans = batch.sightings.iter().map(|sighting| {
        (sighting.zone.as_deref().unwrap(), sighting.since.map(Timestamp::unix), sighting.at.unix())
    });
    spans.collect()
}

fn sample_times(batch: &Batch) -> Vec<i64> {
    batch.samples.iter().flat_map(|(_, own)| own).map(|sample| sample.at.unix()).collect()
}

#[test]
fn a_tills_reading_is_in_the_batch_that_lists_the_bottle_and_in_no_window() {
    let mut tracker = tracker(Seconds(300));
    let batch = poll(&mut tracker, 410, TILL, 13);
    assert_eq!(batch.tills[0].epcs.len(), 1);
    assert_eq!(sample_times(&batch), [410]);
    assert!(poll(&mut tracker, 420, TILL, 13).samples.is_empty());
    assert!(tracker.take_all().samples.is_empty());
}

#[test]
fn a_shelfs_first_reading_waits_in_its_window_unless_it_is_harmful() {
    for (celsius, expected) in [(13, vec![]), (45, vec![300]), (-10, vec![300])] {
        let batch = poll(&mut tracker(Seconds(300)), 410, SHELF, celsius);
        assert_eq!(sample_times(&batch), expected, "{celsius}");
    }
}

#[test]
fn an_outage_of_the_reader_is_a_break_though_it_makes_the_poll_look_slow() {
    let mut tracker = tracker(Seconds(1));
    let since = [100, 110, 210, 220].map(|second| {
        poll(&mut tracker, second, SHELF, 13).sightings[0].since.map(Timestamp::unix)
    });
    assert_eq!(since, [None, Some(100), None, Some(210)]);
}

#[test]
fn removing_a_reader_releases_all_that_was_held_for_it() {
    let mut tracker = tracker(Seconds(300));
    poll(&mut tracker, 410, SHELF, 13);
    tracker.take_due(Timestamp::from_unix(420));
    let held = poll(&mut tracker, 420, SHELF, 13);
    assert!(held.sightings.is_empty() && held.samples.is_empty() && held.antennas.is_empty());

    let batch = remove_shop(&mut tracker, 425);
    assert_eq!(spans(&batch), [("shelf", Some(410), 420)]);
    assert_eq!(batch.sightings[0].antenna.as_ref().unwrap().reader, "shop");
    assert_eq!(sample_times(&batch), [300]);
    assert_eq!(batch.antennas[0].working.at.unix(), 420);
    assert!(tracker.take_all().is_empty());
}

#[test]
fn a_removed_readers_till_lists_nothing_from_then_on() {
    let mut tracker = tracker(Seconds(300));
    poll(&mut tracker, 410, TILL, 13);
    let report = remove_shop(&mut tracker, 415).tills.remove(0);
    assert!(report.epcs.is_empty() && report.findings.is_empty());
    assert_eq!(report.valid_until.unix(), 410);
}

#[test]
fn the_time_between_removing_and_adding_a_reader_is_not_watched_however_short() {
    let mut tracker = tracker(Seconds(300));
    poll(&mut tracker, 410, SHELF, 13);
    remove_shop(&mut tracker, 411);
    tracker.add_reader(shop());
    let batch = poll(&mut tracker, 415, SHELF, 13);
    assert_eq!(spans(&batch), [("shelf", None, 415)]);
    assert_eq!(batch.antennas[0].working.since.unix(), 415);
}

#[test]
fn a_bottle_follows_its_antenna_to_another_zone_with_the_first_poll() {
    let mut tracker = tracker(Seconds(300));
    poll(&mut tracker, 410, SHELF, 13);
    remove_shop(&mut tracker, 411);
    tracker.add_reader(placement("shop", "window"));
    assert_eq!(spans(&poll(&mut tracker, 412, SHELF, 13)), [("window", None, 412)]);
}

#[test]
fn restarting_a_reader_does_not_hand_its_bottles_to_a_zone_that_overhears_them() {
    let mut tracker = tracker(Seconds(300));
    tracker.add_reader(placement("next door", "hall"));
    poll(&mut tracker, 410, SHELF, 13);
    remove_shop(&mut tracker, 411);
    assert!(poll_by(&mut tracker, "next door", 412, SHELF, 13).sightings.is_empty());
    tracker.add_reader(shop());
    assert_eq!(spans(&poll(&mut tracker, 413, SHELF, 13)), [("shelf", None, 413)]);
}

#[test]
fn removing_a_reader_leaves_the_window_and_span_that_another_reader_continues() {
    let mut tracker = tracker(Seconds(300));
    tracker.add_reader(placement("other", "shelf"));
    poll(&mut tracker, 410, SHELF, 13);
    poll_by(&mut tracker, "other", 412, SHELF, 13);
    let batch = remove_shop(&mut tracker, 415);
    assert!(batch.samples.is_empty() && batch.sightings.is_empty());
    poll_by(&mut tracker, "other", 422, SHELF, 13);
    let batch = tracker.take_all();
    assert_eq!(spans(&batch), [("shelf", Some(410), 422)]);
    assert_eq!(sample_times(&batch), [300]);
}
