//! Listing tags, on readers with and without quirks.

use super::*;
use crate::rfid::protocol::llrp::{Message, SetReaderConfig};

async fn lists_and_reads_tags_despite(quirks: &[Quirk]) {
    let bench = Bench::with(quirks).await;
    let leaver = bench.add(9, 1);
    let mut client = bench.connect().await;
    bench.field.remove(&leaver);
    let long: Epc = "36".repeat(26).parse().unwrap();
    bench.add(1, 1);
    bench.add(2, 1);
    bench.place(counting(&long, 3), 4);
    for _ in 0..2 {
        assert_eq!(heard(&mut client).await, [(epc(1), 1), (epc(2), 1), (long.clone(), 4)].into());
        assert_eq!(one(&mut client, to(epc(2), [user(1, 2)])).await.words(), Ok(vec![201, 202]));
    }
}

macro_rules! survives {
    ($($name:ident: [$($quirk:ident),*],)+) => {$(
        #[tokio::test]
        async fn $name() {
            lists_and_reads_tags_despite(&[$(Quirk::$quirk),*]).await;
        }
    )+};
}

survives! {
    works_with_a_well_behaved_reader: [],
    needs_no_clock_to_be_set: [ClockUnset],
    takes_events_stamped_with_uptime: [UptimeClock],
    takes_headers_of_a_newer_version: [NewerHeaders],
    does_not_take_an_empty_report_for_a_response: [EmptyReports],
    steps_over_vendor_parameters: [VendorParameters],
    fills_in_omitted_fields: [OmitsUnchangedFields],
    asks_for_held_events: [HoldsEvents],
    clears_what_another_client_left: [LeftRunning],
    drops_reports_held_from_before: [LeftRunning, HoldsEvents, OmitsUnchangedFields],
    lets_clean_up_fail: [RefusesEmptyDelete],
    takes_an_error_message_as_the_answer: [RefusesEmptyDelete, ErrorMessages],
    leaves_the_power_alone_by_default: [RefusesTransmitter, RefusesTopPower],
    ends_polls_by_time_not_by_tags: [RefusesTagObservation],
    stops_a_reader_that_ignores_durations: [IgnoresDurations],
    polls_a_reader_that_sends_no_events: [RefusesSettings],
    stops_a_reader_that_neither_ends_nor_announces: [RefusesSettings, IgnoresDurations],
}

#[tokio::test]
async fn an_empty_field_is_a_complete_inventory() {
    let bench = Bench::with(&[]).await;
    let mut client = bench.connect().await;
    assert_eq!(heard(&mut client).await, [].into());
    let info = client.info();
    assert_eq!((info.firmware.as_deref(), info.notes), (Some("Corkwatch simulator"), vec![]));
    assert_eq!(info.antennas, [1, 2, 3, 4].map(Antenna));
}

#[tokio::test]
async fn gathers_an_inventory_from_many_reports() {
    let bench = Bench::with(&[]).await;
    (0..1200).for_each(|serial| drop(bench.add(serial, 1 + serial % 4)));
    let expected = (0..1200).map(|serial| (epc(serial), 1 + serial % 4)).collect();
    assert_eq!(heard(&mut bench.connect().await).await, expected);
}

#[tokio::test]
async fn lost_reports_spoil_that_inventory_only() {
    let bench = Bench::new(Options { report_buffer: 2, ..Options::default() }).await;
    let tags = [1, 2, 3].map(|serial| bench.add(serial, 1));
    let mut client = bench.connect().await;
    assert!(client.inventory().await.unwrap().incomplete);
    assert_notes(&client, "incomplete");
    bench.field.remove(&tags[0]);
    assert_eq!(heard(&mut client).await.len(), 2);
    assert!(client.info().notes.is_empty());
}

#[tokio::test]
async fn a_broken_radio_is_not_an_empty_rack() {
    let bench = Bench::with(&[Quirk::RadioFault]).await;
    let mut client = bench.connect().await;
    assert!(client.inventory().await.unwrap().incomplete);
    assert_notes(&client, "the transmitter is too hot");
}

#[tokio::test]
async fn a_poll_whose_end_is_no_longer_announced_is_incomplete() {
    let bench = Bench::with(&[]).await;
    let mut client = bench.connect().await;
    assert_eq!(heard(&mut client).await, [].into());
    let reset = SetReaderConfig { factory_reset: true, ..SetReaderConfig::default() };
    client.session.demand(&Message::SetReaderConfig(reset), "a reset").await.unwrap();
    client.session.link.patience.answer = Duration::from_secs(3);
    assert!(client.inventory().await.unwrap().incomplete);
}

#[tokio::test]
async fn follows_antennas_with_or_without_events() {
    for quirks in [&[][..], &[Quirk::RefusesSettings]] {
        let bench = Bench::with(quirks).await;
        bench.add(1, 1);
        bench.add(2, 2);
        bench.reader.set_antenna_connected(Antenna(3), false);
        let mut client = bench.connect().await;
        assert_eq!(client.info().disconnected, [Antenna(3)]);

        bench.reader.set_antenna_connected(Antenna(2), false);
        assert_eq!(heard(&mut client).await, [(epc(1), 1)].into());
        assert_eq!(client.info().disconnected, [Antenna(2), Antenna(3)]);

        bench.reader.set_antenna_connected(Antenna(2), true);
        // Only an event shows that it was back before the poll began.
        assert_eq!(client.inventory().await.unwrap().incomplete, !quirks.is_empty());
        assert_eq!(client.info().disconnected, [Antenna(3)]);
        assert_eq!(heard(&mut client).await.len(), 2);
    }
}

#[tokio::test]
async fn says_when_the_settings_name_an_antenna_that_is_not_there() {
    let mut bench = Bench::with(&[]).await;
    bench.settings.antennas.insert(Antenna(5), "shop".into());
    assert_notes(&bench.connect().await, "no antenna 5");
}

#[tokio::test]
async fn looks_power_and_hop_table_up_in_the_readers_own_tables() {
    // The tag sounds like -50 dBm at 30 dBm, and as much weaker as the power is.
    for (first_power_index, power_levels_per_db, dbm, rssi, notes) in [
        (1, 4, 20.0, -60.0, 0),
        (0, 10, 10.0, -70.0, 0),
        (0, 1, 20.9, -60.0, 0),
        (1, 4, 5.0, -70.0, 1),
        (1, 4, 36.0, -50.0, 1),
    ] {
        let options =
            Options { first_power_index, power_levels_per_db, hop_table: 7, ..Options::default() };
        let mut bench = Bench::new(options).await;
        bench.settings.power_dbm = Some(dbm);
        bench.add(1, 1);
        let mut client = bench.connect().await;
        assert_eq!(client.inventory().await.unwrap().tags[0].rssi, Some(Rssi(rssi)), "{dbm} dBm");
        assert_eq!(client.info().notes.len(), notes, "{dbm} dBm");
    }
}

#[tokio::test]
async fn a_refused_power_is_shown_in_the_readers_words() {
    for quirks in [&[Quirk::RefusesTopPower][..], &[Quirk::RefusesTopPower, Quirk::ErrorMessages]] {
        let mut bench = Bench::with(quirks).await;
        bench.settings.power_dbm = Some(30.0);
        assert_eq!(
            bench.try_connect().await.err().unwrap().to_string(),
            "The reader refused an inventory at the power set by `power_dbm`: \
             power too high for the region (status 101)."
        );
    }
}
