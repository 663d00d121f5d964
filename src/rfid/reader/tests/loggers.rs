//! Tests of downloading loggers: resuming, correcting clocks, and reporting a logger's condition.

use super::*;

const HOUR: Seconds = Seconds::hours(1);
const LOGGERS: [fn(u32, LoggerRun) -> SimulatedTag; 2] = [opus, rt0005];

#[tokio::test(start_paused = true)]
async fn a_download_resumes_where_the_tag_dropped_out() {
    for logger in LOGGERS {
        let run = run_of(1000, HOUR);
        let tag = logger(1, run);
        tag.set_faults(TagFaults { drops_out_after: Some(20), ..TagFaults::default() });
        let mut fixture = Fixture::new([&tag]);
        fixture.poll(3).await;
        assert!((200..400).contains(&fixture.store.log(1).len()));
        tag.set_faults(TagFaults::default());
        fixture.restart();
        fixture.poll(1).await;
        assert_eq!(fixture.store.log(1), true_samples(run, 1000));
        assert_eq!(log_words_read(&tag), 1000);
    }
}

#[tokio::test(start_paused = true)]
async fn the_position_moves_only_once_samples_are_committed() {
    let run = run_of(700, HOUR);
    let mut fixture = Fixture::new([&opus(1, run)]);
    fixture.store.get().refuses_commits = true;
    assert_eq!(fixture.poll(2).await.heard.len(), 1);
    fixture.store.get().refuses_commits = false;
    fixture.poll(1).await;
    assert_eq!(fixture.store.log(1), true_samples(run, 700));
}

#[tokio::test(start_paused = true)]
async fn a_read_that_comes_back_short_shifts_no_sample() {
    let run = run_of(100, HOUR);
    let mut fixture = Fixture::new([&rt0005(1, run)]);
    fixture.reader.driver.corrupt_outcome = |mut outcome| {
        outcome
            .completed
            .iter_mut()
            .skip(1)
            .filter(|it| it.len() == 20)
            .for_each(|it| it.truncate(19));
        outcome
    };
    fixture.poll(1).await;
    assert_eq!(fixture.store.log(1), true_samples(run, 100));
}

#[tokio::test(start_paused = true)]
async fn a_logger_armed_again_is_read_from_its_start_and_flagged() {
    for logger in LOGGERS {
        let first = run_of(50, HOUR);
        let second = run_of(80, Seconds::minutes(10));
        let tag = logger(1, first);
        let mut fixture = Fixture::new([&tag]);
        fixture.poll(1).await;
        assert_eq!(fixture.store.conditions(1), []);
        tag.arm(second);
        fixture.poll(70).await;
        assert_eq!(
            fixture.store.log(1),
            [true_samples(first, 50), true_samples(second, 80)].concat()
        );
        assert_eq!(fixture.store.conditions(1), [Condition::Rearmed]);
    }
}

#[tokio::test(start_paused = true)]
async fn a_wrong_clock_is_corrected_by_one_offset_for_the_whole_run() {
    for (logger, hours) in LOGGERS.into_iter().flat_map(|logger| [(logger, 2), (logger, -7)]) {
        let run = LoggerRun { clock_error: Seconds::hours(hours), ..run_of(600, HOUR) };
        let tag = logger(1, run);
        tag.set_faults(TagFaults { drops_out_after: Some(20), ..TagFaults::default() });
        let mut fixture = Fixture::new([&tag]);
        fixture.poll(1).await;
        // As if the first download had been at another moment, and had guessed otherwise.
        let offset = fixture.store.get().positions[&tag.tid()].clock_offset;
        assert!((offset + run.clock_error).0.abs() < 120, "{offset:?}");
        let shift = Seconds(-77) - offset - run.clock_error;
        fixture.store.get().positions.get_mut(&tag.tid()).unwrap().clock_offset += shift;
        let already_stored = fixture.store.log(1).len();
        tag.set_faults(TagFaults::default());
        fixture.restart();
        fixture.poll(1).await;
        let shifted = |sample: &Sample| Sample { at: sample.at - Seconds(77), ..*sample };
        let expected: Vec<_> =
            true_samples(run, 600)[already_stored..].iter().map(shifted).collect();
        assert_eq!(fixture.store.log(1)[already_stored..], expected);
        assert_eq!(fixture.store.conditions(1), [Condition::ClockCorrected]);
    }
}

#[tokio::test(start_paused = true)]
async fn samples_dated_in_the_future_are_left_for_a_later_download() {
    let run = run_of(10, HOUR);
    let tag = opus(1, run);
    let mut fixture = Fixture::new([&tag]);
    let position = LogPosition { armed_at: run.armed_at, clock_offset: Seconds::hours(2), next: 0 };
    fixture.store.get().positions.insert(tag.tid(), position);
    fixture.poll(2).await;
    assert_eq!(
        (fixture.store.log(1).len(), fixture.store.get().positions[&tag.tid()].next),
        (8, 8)
    );
}

#[tokio::test(start_paused = true)]
async fn a_logger_that_filled_up_long_ago_keeps_its_own_times() {
    for (logger, capacity) in LOGGERS.into_iter().zip([4096, 3958]) {
        let run = run_of(6000, HOUR);
        let mut fixture = Fixture::new([&logger(1, run)]);
        fixture.poll(1).await;
        assert_eq!(fixture.store.log(1), true_samples(run, capacity));
        assert_eq!(fixture.store.conditions(1), [Condition::LogFull]);
    }
}

#[tokio::test(start_paused = true)]
async fn reports_a_logger_that_is_idle_nearly_full_or_low_on_battery() {
    let idle = [
        SimulatedTag::opus(&epc(1), 1, constant_temperature(12)),
        SimulatedTag::rt0005(&epc(2), 2, constant_temperature(12)),
    ];
    let nearly_full = [opus(3, run_of(3800, HOUR)), rt0005(4, run_of(3800, HOUR))];
    nearly_full
        .iter()
        .for_each(|tag| tag.set_faults(TagFaults { low_battery: true, ..TagFaults::default() }));
    let mut fixture = Fixture::new(idle.iter().chain(&nearly_full));
    fixture.poll(1).await;
    for (idle, nearly_full) in [(1, 3), (2, 4)] {
        assert_eq!(fixture.store.conditions(idle), [Condition::NotLogging]);
        assert_eq!(
            fixture.store.conditions(nearly_full),
            [Condition::LowBattery, Condition::LogNearlyFull]
        );
    }
    assert!(idle.iter().all(|tag| log_words_read(tag) == 0));
}
