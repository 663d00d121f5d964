//! Tests of measuring with sensor chips.

use super::*;

fn celsius(poll: &PollResult) -> Vec<Option<i16>> {
    let whole = |value: Temperature| value.celsius().round() as i16;
    poll.readings.iter().map(|reading| reading.temperature.map(whole)).collect()
}

#[tokio::test(start_paused = true)]
async fn an_em4325_that_cannot_be_written_to_gives_no_stale_value() {
    let tag = SimulatedTag::em4325(&epc(1), 1, constant_temperature(-3));
    let mut fixture = Fixture::new([&tag]);
    assert_eq!(celsius(&fixture.poll(1).await), [Some(-3)]);
    tag.set_faults(TagFaults { refuses_writes: true, ..TagFaults::default() });
    assert_eq!(celsius(&fixture.poll(1).await), [None]);
    assert_eq!(fixture.store.conditions(1), [Condition::PowerTooLow]);
}

#[tokio::test(start_paused = true)]
async fn a_plain_read_of_an_em4325_that_never_measured_is_no_value() {
    let mut fixture = Fixture::new([&SimulatedTag::em4325(&epc(1), 1, constant_temperature(12))]);
    let plain = Arc::new(TagSettings { em4325_plain_reads: true, ..TagSettings::default() });
    fixture.poller = Poller::new(POLL_INTERVAL, plain, Vec::new(), fixture.store.clone());
    assert_eq!(celsius(&fixture.poll(1).await), [None]);
    assert!(fixture.status().notes[0].contains("without a measurement"));
}

#[tokio::test(start_paused = true)]
async fn each_magnus_is_read_with_its_own_calibration_which_is_fetched_once() {
    let tags = [1, 4]
        .map(|serial| SimulatedTag::magnus_s3(&epc(serial), serial, constant_temperature(12)));
    let mut fixture = Fixture::new(&tags);
    assert_eq!(celsius(&fixture.poll(5).await), [Some(12); 2]);
    let calibration = Operation::read(Bank::User, 8, 4);
    assert_eq!(tags[0].take_history().iter().filter(|it| **it == calibration).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_garbled_calibration_is_not_kept() {
    let mut fixture =
        Fixture::new([&SimulatedTag::magnus_s3(&epc(1), 1, constant_temperature(12))]);
    fixture.reader.driver.corrupt_outcome = |mut outcome| {
        outcome
            .completed
            .iter_mut()
            .filter(|words| words.len() == 4)
            .for_each(|words| words[2] ^= 8);
        outcome
    };
    assert_eq!(celsius(&fixture.poll(1).await), [None]);
    assert_eq!(fixture.store.conditions(1), [Condition::BadCalibration]);
    fixture.reader.driver.corrupt_outcome = |outcome| outcome;
    assert_eq!(celsius(&fixture.poll(1).await), [Some(12)]);
    assert_eq!(fixture.store.conditions(1), []);
}

#[tokio::test(start_paused = true)]
async fn reads_outside_the_power_window_are_counted_and_come_with_the_remedy() {
    let tags = [3, 25].map(|rssi| {
        let tag = SimulatedTag::magnus_s3(&epc(rssi.into()), rssi.into(), constant_temperature(12));
        tag.set_faults(TagFaults { on_chip_rssi: Some(rssi), ..TagFaults::default() });
        tag
    });
    let mut fixture = Fixture::new(&tags);
    assert_eq!(celsius(&fixture.poll(3).await), [None; 2]);
    assert_eq!(fixture.store.conditions(3), [Condition::PowerTooLow]);
    assert_eq!(fixture.store.conditions(25), [Condition::PowerTooHigh]);
    let ReaderStatus { counts, notes, .. } = fixture.status();
    assert_eq!(counts.out_of_window_reads, 6);
    assert!(notes[0].contains("Raise power_dbm") && notes[1].contains("Lower power_dbm"));
}

#[tokio::test(start_paused = true)]
async fn many_sensors_and_full_loggers_are_all_read_without_delaying_polls() {
    let run = run_of(4096, Seconds::hours(1));
    let loggers: Vec<_> = (0..20).map(|serial| opus(serial, run)).collect();
    let sensors: Vec<_> =
        (20..1000).map(|n| SimulatedTag::em4325(&epc(n), n, constant_temperature(12))).collect();
    let mut fixture = Fixture::new(loggers.iter().chain(&sensors));
    for _ in 0..40 {
        let start = tokio::time::Instant::now();
        assert_eq!(fixture.poll(1).await.heard.len(), 1000);
        assert!(start.elapsed() < 2 * POLL_INTERVAL);
    }
    let mut measurements = HashMap::<Epc, usize>::new();
    for reading in fixture.store.readings().into_iter().filter(|it| it.temperature.is_some()) {
        *measurements.entry(reading.identity.epc).or_default() += 1;
    }
    assert_eq!(measurements.len(), sensors.len());
    assert!(measurements.values().all(|count| *count >= 3), "{:?}", measurements.values().min());
    assert!((0..20).all(|serial| fixture.store.log(serial).len() == 4096));
}
