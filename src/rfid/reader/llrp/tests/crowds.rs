//! Tests of racks with more tags than the radio reads in a moment, and of Gen2 sessions.

use super::*;
use crate::rfid::gen2::Session;

/// The tags are spread evenly over four antennas.
async fn crowded_rack(tags: u16, reads_per_second: u32) -> Fixture {
    let reads_per_second = reads_per_second.try_into().ok();
    let fixture = Fixture::new(Options { reads_per_second, ..Options::default() }).await;
    (0..tags).for_each(|serial| drop(fixture.add(serial, 1 + serial % 4)));
    fixture
}

fn all_of(tags: u16) -> BTreeSet<(Epc, u16)> {
    (0..tags).map(|serial| (epc(serial), 1 + serial % 4)).collect()
}

#[tokio::test]
async fn finds_a_thousand_tags_on_four_antennas_at_250_reads_a_second() {
    let mut fixture = crowded_rack(1000, 250).await;
    fixture.settings.poll_interval = Interval::from_secs(10);
    assert_eq!(inventory_of(&mut fixture.connect().await).await, all_of(1000));
}

#[tokio::test]
async fn finds_and_reads_the_last_tags_of_a_rack_that_has_grown() {
    let fixture = crowded_rack(400, 1000).await;
    let mut driver = fixture.connect().await;
    for _ in 0..2 {
        assert_eq!(inventory_of(&mut driver).await, all_of(400));
    }
    (400..800).for_each(|serial| drop(fixture.add(serial, 1 + serial % 4)));
    assert_eq!(inventory_of(&mut driver).await, all_of(800));

    let accesses = [0, 796, 3, 799].map(|serial| Access {
        antenna: Antenna(1 + serial % 4),
        ..access_to(epc(serial), [Operation::read(Bank::Tid, 3, 1)])
    });
    let outcomes = driver.access(&accesses).await.unwrap().into_iter().map(AccessOutcome::words);
    assert_eq!(Vec::from_iter(outcomes), [0, 796, 3, 799].map(|serial| Ok(vec![serial])));
}

#[tokio::test]
async fn a_poll_that_still_finds_tags_at_the_longest_run_is_incomplete() {
    let fixture = crowded_rack(1000, 250).await;
    let mut driver = fixture.connect().await;
    driver.inventories.max_run = Duration::from_millis(100);
    for _ in 0..2 {
        let inventory = driver.inventory().await.unwrap();
        assert!(inventory.incomplete);
        assert!(inventory.tags.iter().any(|tag| tag.antenna == Antenna(4)));
        assert_notes(&driver, "Antenna 4 could not be given the time");
    }
}

#[tokio::test]
async fn session_2_is_used_and_hides_no_tag_from_the_next_poll_or_antenna_or_access() {
    let mut fixture = Fixture::new(Options { antennas: 2, ..Options::default() }).await;
    fixture.settings.session = Some(Session(2));
    let heard_by = [1, 2].map(|port| (Antenna(port), Rssi(-50.0)));
    fixture.field.place(&counting_tag(&epc(1), 1), &heard_by);
    let mut driver = fixture.connect().await;
    let mut reads = Vec::new();
    for _ in 0..2 {
        let inventory = driver.inventory().await.unwrap();
        assert_eq!((inventory.tags.len(), inventory.incomplete), (2, false));
        reads.push(inventory.reads);
    }
    // In session 2 the tag answers once, and then stays quiet.
    assert_eq!(reads, [5, 4]);
    let outcome = run_one(&mut driver, access_to(epc(1), [read_user(0, 1)])).await;
    assert_eq!(outcome.words(), Ok(vec![100]));
}
