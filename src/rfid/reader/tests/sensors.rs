use super::*;

fn celsius(round: &Round) -> Vec<Option<i16>> {
    let whole = |value: Temperature| value.celsius().round() as i16;
    round.readings.iter().map(|reading| reading.temperature.map(whole)).collect()
}

#[tokio::test(start_paused = true)]
async fn an_em4325_that_cannot_be_written_to_gives_no_stale_value() {
    let tag = Tag::em4325(&epc(1), 1, steady(-3));
    let mut bench = Bench::new([&tag]);
    assert_eq!(celsius(&bench.poll(1).await), [Some(-3)]);
    tag.set_faults(Faults { refuses_writes: true, ..Faults::default() });
    assert_eq!(celsius(&bench.poll(1).await), [None]);
    assert_eq!(bench.store.conditions(1), [Condition::PowerTooLow]);
}

#[tokio::test(start_paused = true)]
async fn a_plain_read_of_an_em4325_that_never_measured_is_no_value() {
    let mut bench = Bench::new([&Tag::em4325(&epc(1), 1, steady(12))]);
    let plain = Arc::new(TagSettings { em4325_plain_reads: true, ..TagSettings::default() });
    bench.poller = Poller::new(POLL_INTERVAL, plain, Vec::new(), bench.store.clone());
    assert_eq!(celsius(&bench.poll(1).await), [None]);
    assert!(bench.status().notes[0].contains("without a measurement"));
}

#[tokio::test(start_paused = true)]
async fn each_magnus_is_read_with_its_own_calibration_which_is_fetched_once() {
    let tags = [1, 4].map(|serial| Tag::magnus_s3(&epc(serial), serial, steady(12)));
    let mut bench = Bench::new(&tags);
    assert_eq!(celsius(&bench.poll(5).await), [Some(12); 2]);
    let calibration = Operation::read(Bank::User, 8, 4);
    assert_eq!(tags[0].take_history().iter().filter(|it| **it == calibration).count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_garbled_calibration_is_not_kept() {
    let mut bench = Bench::new([&Tag::magnus_s3(&epc(1), 1, steady(12))]);
    bench.link.driver.distort = |mut outcome| {
        outcome.done.iter_mut().filter(|words| words.len() == 4).for_each(|words| words[2] ^= 8);
        outcome
    };
    assert_eq!(celsius(&bench.poll(1).await), [None]);
    assert_eq!(bench.store.conditions(1), [Condition::BadCalibration]);
    bench.link.driver.distort = |outcome| outcome;
    assert_eq!(celsius(&bench.poll(1).await), [Some(12)]);
    assert_eq!(bench.store.conditions(1), []);
}

#[tokio::test(start_paused = true)]
async fn reads_outside_the_power_window_are_counted_and_come_with_the_remedy() {
    let tags = [3, 25].map(|rssi| {
        let tag = Tag::magnus_s3(&epc(rssi.into()), rssi.into(), steady(12));
        tag.set_faults(Faults { on_chip_rssi: Some(rssi), ..Faults::default() });
        tag
    });
    let mut bench = Bench::new(&tags);
    assert_eq!(celsius(&bench.poll(3).await), [None; 2]);
    assert_eq!(bench.store.conditions(3), [Condition::PowerTooLow]);
    assert_eq!(bench.store.conditions(25), [Condition::PowerTooHigh]);
    let ReaderStatus { counts, notes, .. } = bench.status();
    assert_eq!(counts.out_of_window_reads, 6);
    assert!(notes[0].contains("Raise power_dbm") && notes[1].contains("Lower power_dbm"));
}

#[tokio::test(start_paused = true)]
async fn a_crowd_of_sensors_and_full_loggers_starves_nobody() {
    let run = run_of(4096, Seconds::hours(1));
    let loggers: Vec<_> = (0..20).map(|serial| opus(serial, run)).collect();
    let sensors: Vec<_> = (20..1000).map(|n| Tag::em4325(&epc(n), n, steady(12))).collect();
    let mut bench = Bench::new(loggers.iter().chain(&sensors));
    for _ in 0..40 {
        let start = tokio::time::Instant::now();
        assert_eq!(bench.poll(1).await.heard.len(), 1000);
        assert!(start.elapsed() < 2 * POLL_INTERVAL);
    }
    let mut measurements = HashMap::<Epc, usize>::new();
    for reading in bench.store.readings().into_iter().filter(|it| it.temperature.is_some()) {
        *measurements.entry(reading.identity.epc).or_default() += 1;
    }
    assert_eq!(measurements.len(), sensors.len());
    assert!(measurements.values().all(|count| *count >= 3), "{:?}", measurements.values().min());
    assert!((0..20).all(|serial| bench.store.log(serial).len() == 4096));
}
