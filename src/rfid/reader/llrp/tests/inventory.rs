//! Tests of listing tags, on readers with and without quirks.

use super::*;
use crate::rfid::protocol::llrp::{Message, SetReaderConfig};

async fn lists_and_reads_tags_despite(quirks: &[Quirk]) {
    let fixture = Fixture::with(quirks).await;
    let removed = fixture.add(9, 1);
    let mut driver = fixture.connect().await;
    fixture.field.remove(&removed);
    let long: Epc = "36".repeat(26).parse().unwrap();
    fixture.add(1, 1);
    fixture.add(2, 1);
    fixture.place(counting_tag(&long, 3), 4);
    for _ in 0..2 {
        assert_eq!(
            inventory_of(&mut driver).await,
            [(epc(1), 1), (epc(2), 1), (long.clone(), 4)].into()
        );
        assert_eq!(
            run_one(&mut driver, access_to(epc(2), [read_user(1, 2)])).await.words(),
            Ok(vec![201, 202])
        );
    }
}

macro_rules! quirk_tests {
    ($($name:ident: [$($quirk:ident),*],)+) => {$(
        #[tokio::test]
        async fn $name() {
            lists_and_reads_tags_despite(&[$(Quirk::$quirk),*]).await;
        }
    )+};
}

quirk_tests! {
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
    let fixture = Fixture::with(&[]).await;
    let mut driver = fixture.connect().await;
    assert_eq!(inventory_of(&mut driver).await, [].into());
    let info = driver.info();
    assert_eq!((info.firmware.as_deref(), info.notes), (Some("Corkwatch simulator"), vec![]));
    assert_eq!(info.antennas, [1, 2, 3, 4].map(Antenna));
}

#[tokio::test]
async fn gathers_an_inventory_from_many_reports() {
    let fixture = Fixture::with(&[]).await;
    (0..1200).for_each(|serial| drop(fixture.add(serial, 1 + serial % 4)));
    let expected = (0..1200).map(|serial| (epc(serial), 1 + serial % 4)).collect();
    assert_eq!(inventory_of(&mut fixture.connect().await).await, expected);
}

#[tokio::test]
async fn lost_reports_make_only_that_inventory_incomplete() {
    let fixture = Fixture::new(Options { report_buffer: 2, ..Options::default() }).await;
    let tags = [1, 2, 3].map(|serial| fixture.add(serial, 1));
    let mut driver = fixture.connect().await;
    assert!(driver.inventory().await.unwrap().incomplete);
    assert_notes(&driver, "incomplete");
    fixture.field.remove(&tags[0]);
    assert_eq!(inventory_of(&mut driver).await.len(), 2);
    assert!(driver.info().notes.is_empty());
}

#[tokio::test]
async fn a_radio_fault_makes_the_inventory_incomplete() {
    let fixture = Fixture::with(&[Quirk::RadioFault]).await;
    let mut driver = fixture.connect().await;
    assert!(driver.inventory().await.unwrap().incomplete);
    assert_notes(&driver, "the transmitter is too hot");
}

#[tokio::test]
async fn a_poll_whose_end_is_no_longer_announced_is_incomplete() {
    let fixture = Fixture::with(&[]).await;
    let mut driver = fixture.connect().await;
    assert_eq!(inventory_of(&mut driver).await, [].into());
    let reset = SetReaderConfig { factory_reset: true, ..SetReaderConfig::default() };
    driver.session.require(&Message::SetReaderConfig(reset), "a reset").await.unwrap();
    driver.session.connection.timing.response_timeout = Duration::from_secs(3);
    assert!(driver.inventory().await.unwrap().incomplete);
}

#[tokio::test]
async fn follows_antennas_with_or_without_events() {
    for quirks in [&[][..], &[Quirk::RefusesSettings]] {
        let fixture = Fixture::with(quirks).await;
        fixture.add(1, 1);
        fixture.add(2, 2);
        fixture.reader.set_antenna_connected(Antenna(3), false);
        let mut driver = fixture.connect().await;
        assert_eq!(driver.info().disconnected, [Antenna(3)]);

        fixture.reader.set_antenna_connected(Antenna(2), false);
        assert_eq!(inventory_of(&mut driver).await, [(epc(1), 1)].into());
        assert_eq!(driver.info().disconnected, [Antenna(2), Antenna(3)]);

        fixture.reader.set_antenna_connected(Antenna(2), true);
        assert_eq!(inventory_of(&mut driver).await.len(), 2);
        assert_eq!(driver.info().disconnected, [Antenna(3)]);
    }
}

#[tokio::test]
async fn an_antenna_that_hears_tags_is_working_whatever_the_reader_reports() {
    let fixture = Fixture::with(&[Quirk::DeniesAntennas]).await;
    fixture.add(1, 2);
    let mut driver = fixture.connect().await;
    assert_eq!(inventory_of(&mut driver).await, [(epc(1), 2)].into());
    assert_eq!(driver.info().disconnected, [1, 3, 4].map(Antenna));
}

#[tokio::test]
async fn a_reader_that_hides_its_work_or_its_antennas_is_not_an_empty_rack() {
    for (quirk, note) in
        [(Quirk::NeverStarts, "neither events nor tags"), (Quirk::OmitsAntennas, "with no antenna")]
    {
        let options = Options { antennas: 2, quirks: [quirk].into(), ..Options::default() };
        let fixture = Fixture::new(options).await;
        fixture.add(1, 1);
        let mut driver = fixture.connect().await;
        let inventory = driver.inventory().await.unwrap();
        assert!(inventory.incomplete && inventory.tags.is_empty(), "{quirk:?}");
        assert_notes(&driver, note);
    }
}

#[tokio::test]
async fn says_when_the_settings_name_an_antenna_that_is_not_there() {
    let mut fixture = Fixture::with(&[]).await;
    fixture.settings.antennas.insert(Antenna(5), "shop".into());
    assert_notes(&fixture.connect().await, "no antenna 5");
}

#[tokio::test]
async fn looks_power_and_hop_table_up_in_the_readers_own_tables() {
    // The tag's RSSI is -50 dBm at a transmit power of 30 dBm, and falls by as much as the power
    // does.
    for (first_power_index, power_levels_per_db, dbm, rssi, notes) in [
        (1, 4, 20.0, -60.0, 0),
        (0, 10, 10.0, -70.0, 0),
        (0, 1, 20.9, -60.0, 0),
        (1, 4, 5.0, -70.0, 1),
        (1, 4, 36.0, -50.0, 1),
    ] {
        let options =
            Options { first_power_index, power_levels_per_db, hop_table: 7, ..Options::default() };
        let mut fixture = Fixture::new(options).await;
        fixture.settings.power_dbm = Some(dbm);
        fixture.add(1, 1);
        let mut driver = fixture.connect().await;
        assert_eq!(driver.inventory().await.unwrap().tags[0].rssi, Some(Rssi(rssi)), "{dbm} dBm");
        assert_eq!(driver.info().notes.len(), notes, "{dbm} dBm");
    }
}

#[tokio::test]
async fn a_refused_power_is_reported_with_the_readers_error_text() {
    for quirks in [&[Quirk::RefusesTopPower][..], &[Quirk::RefusesTopPower, Quirk::ErrorMessages]] {
        let mut fixture = Fixture::with(quirks).await;
        fixture.settings.power_dbm = Some(30.0);
        assert_eq!(
            fixture.try_connect().await.err().unwrap().to_string(),
            "The reader refused an inventory at the power set by `power_dbm`: \
             power too high for the region (status 101)."
        );
    }
}
