//! Tests that summaries give the answers of the plain replay, and that they spare it its work.

mod random_cellar;

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use jiff::tz::TimeZone;

use self::random_cellar::RandomCellar;
use super::*;
use crate::domain::exposure::{
    Chart, CorrectedSensor, Evidence, ExposureTotals, FeedPlace, FeedRole, Offset, Policy,
    SensorAssignment, Timeline, Wording, ZonePeriod,
};
use crate::domain::units::{CorrectionId, Scale, Temperature, ZoneId};

/// `CORKWATCH_SEEDS=25..5000 cargo test summaries` tries other cellars.
fn seeds() -> Range<u64> {
    let text = std::env::var("CORKWATCH_SEEDS").unwrap_or("0..25".into());
    let (first, end) = text.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

#[test]
fn verdicts_and_charts_equal_the_plain_replay_through_a_cellars_random_changes() {
    let wording = Wording { zone: TimeZone::UTC, scale: Scale::Celsius };
    let mut verdicts = BTreeSet::new();
    let mut samples_read = 0;
    let mut samples_replayed = 0;
    for seed in seeds() {
        let mut cellar = RandomCellar::new(seed);
        let mut checkpoint = Checkpoint::default();
        for step in 0..10 {
            let evidence = &cellar.evidence();
            let policy = &cellar.policy.clone();
            let now = cellar.now;
            let subject = Subject::new(evidence, policy).with_checkpoint(&checkpoint);
            let case = format!("seed {seed}, step {step}");
            let replay = |store: &MemoryStore, as_of| {
                Timeline::new(evidence, policy, Period::ALWAYS, as_of, |id| store.all(id))
            };
            let judge =
                |totals: &ExposureTotals, at| totals.judge(evidence, ("", policy), at, &wording);

            let whole = replay(&cellar.store, Timestamp::MAX);
            let expected = ExposureTotals::replay(evidence, policy, &whole);
            // A bottle that never left its latest zone goes first, and leaves what can be shared.
            let neighbour = evidence.zones.last().map(|it| Evidence {
                zones: vec![ZonePeriod {
                    period: Period::ALWAYS,
                    role: FeedRole::Witness,
                    ..it.clone()
                }],
                ..Evidence::of_place(FeedPlace::Zone(it.zone), &it.sensors)
            });
            let sums = cellar.store.attempt(subject, now, |it, context| {
                if let Some(neighbour) = &neighbour {
                    Subject::new(neighbour, policy).add_up(context, false)?;
                }
                it.add_up(context, true)
            });
            for at in [expected.present(now), now + Seconds::hours(30)] {
                assert_eq!(judge(&sums.totals, at), judge(&expected, at), "{case}");
            }
            verdicts.insert(judge(&expected, now).verdict);
            samples_read += cellar.store.samples_read;
            samples_replayed += whole.points.len() + whole.suspects.len();

            let past = cellar.moment().min(now);
            let then = ExposureTotals::replay(evidence, policy, &replay(&cellar.store, past));
            let found =
                cellar.store.attempt(subject.as_of(past), now, |it, at| it.add_up(at, false));
            assert_eq!(judge(&found.totals, past), judge(&then, past), "{case}, as of {past}");

            let views = [Period::ALWAYS, cellar.period()];
            let view = cellar.pick(&views);
            let buckets = cellar.pick(&[1, 3, 40, 240, 5000]);
            let chart = cellar.store.attempt(subject, now, |it, at| it.chart(at, view, buckets));
            assert!(chart.buckets.len() <= buckets as usize, "{case}");
            assert_eq!(
                chart,
                Chart::replay(evidence, policy, &whole, now, view, buckets),
                "{case}"
            );

            if let Some(new) = sums.checkpoint {
                checkpoint = Checkpoint::decode(&new.encode());
            }
            cellar.change_something();
        }
    }
    assert_eq!(verdicts.len(), 4, "only {verdicts:?}");
    assert!(samples_read < samples_replayed, "{samples_read} of {samples_replayed}");
}

const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);
const SAMPLES_PER_DAY: usize = 48;

/// Three years of two zones, each with one thermometer, and of a bottle that moved between them.
struct QuietCellar {
    store: MemoryStore,
    thermometers: [CorrectedSensor; 2],
    policy: Policy,
    checkpoint: Checkpoint,
}

impl QuietCellar {
    fn new() -> Self {
        let mut store = MemoryStore::default();
        let thermometers = [0, 1].map(SensorId).map(|id| {
            let times = (0..1100 * SAMPLES_PER_DAY as i64).map(|n| NOW - Seconds::minutes(30 * n));
            store.add(id, times.map(|at| Sample { at, temperature: Temperature::CELLAR }));
            CorrectedSensor::new(id, id.to_string())
        });
        Self { store, thermometers, policy: Policy::default(), checkpoint: Checkpoint::default() }
    }

    /// Judges the bottle. Gives how many days' worth of samples it and the zones have read.
    fn days_read(&mut self) -> [usize; 2] {
        let moved = NOW - Seconds::days(400);
        let stays = [(Some(NOW - Seconds::days(1000)), Some(moved)), (Some(moved), None)];
        let mut evidence = Evidence::default();
        for (sensor, (from, to)) in self.thermometers.iter().zip(stays) {
            let zone = ZoneId(sensor.id.0);
            let period = Period::between(from, to);
            let role = FeedRole::Witness;
            let sensor = Arc::new(sensor.clone());
            let assigned = SensorAssignment { sensor, period: Period::ALWAYS, undone_by: None };
            evidence.feeds.extend(assigned.feed(FeedPlace::Zone(zone), period, role));
            evidence.zones.push(ZonePeriod { zone, sensors: [assigned].into(), period, role });
        }
        let subject = Subject::new(&evidence, &self.policy).with_checkpoint(&self.checkpoint);
        let sums = self.store.attempt(subject, NOW, |it, context| it.add_up(context, true));
        self.checkpoint = sums.checkpoint.unwrap_or_else(|| self.checkpoint.clone());
        let for_zones = std::mem::take(&mut self.store.samples_read_for_zones);
        [self.store.samples_read, for_zones].map(|samples| samples / SAMPLES_PER_DAY)
    }
}

#[test]
fn a_bottle_pays_once_for_the_days_of_its_moves_and_a_zone_once_for_its_history() {
    let mut cellar = QuietCellar::new();
    assert!(matches!(cellar.days_read(), [1..5, 2200..2300]));
    assert_eq!(cellar.days_read(), [0, 0]);
    assert!(cellar.checkpoint.encode().len() < 350);
}

#[test]
fn another_policy_needs_no_samples_for_days_in_which_nothing_happened() {
    let mut cellar = QuietCellar::new();
    cellar.days_read();
    cellar.policy.rules.pop();
    cellar.policy.max_interval = Seconds::hours(2).into();
    assert!(matches!(cellar.days_read(), [0, 0..3]));
    cellar.policy.max_interval = Seconds::minutes(29).into();
    assert!(matches!(cellar.days_read(), [1..9, 2200..2300]));
}

#[test]
fn a_correction_costs_only_the_days_that_it_touches() {
    let mut cellar = QuietCellar::new();
    cellar.days_read();
    let period = Period { from: NOW - Seconds::days(700), to: NOW - Seconds::days(690) };
    let offset = Offset { id: CorrectionId(1), period, add: Temperature::degrees(1) };
    cellar.thermometers[0].offsets.push(offset);
    assert!(matches!(cellar.days_read(), [0, 10..14]));
}

#[test]
fn heat_on_both_sides_of_a_long_silence_is_not_taken_for_a_brief_excursion() {
    for (before, minutes_above_28) in [(13, 0), (35, 10)] {
        let sample = |minutes_ago, celsius| Sample {
            at: NOW - Seconds::minutes(minutes_ago),
            temperature: Temperature::degrees(celsius),
        };
        let mut store = MemoryStore::default();
        store.add(
            SensorId(1),
            [sample(90_000, before), sample(60, 35), sample(50, 13), sample(0, 13)],
        );
        let sensor = Arc::new(CorrectedSensor::new(SensorId(1), String::new()));
        let assigned = SensorAssignment { sensor, period: Period::ALWAYS, undone_by: None };
        // The bottle came during the silence.
        let stay = Period::between(Some(NOW - Seconds::days(9)), None);
        let feeds = assigned.feed(FeedPlace::Zone(ZoneId(1)), stay, FeedRole::Witness);
        let evidence = &Evidence { feeds: feeds.into_iter().collect(), ..Evidence::default() };
        let policy = &Policy::default();
        let sums =
            store.attempt(Subject::new(evidence, policy), NOW, |it, at| it.add_up(at, false));
        let certain = sums.totals.usage(evidence, policy, NOW).certain;
        assert_eq!(certain.get(5).map_or(0, |time| time.0 / 60), minutes_above_28);
    }
}

#[test]
fn damaged_data_and_other_versions_are_passed_over() {
    let mut cellar = QuietCellar::new();
    cellar.days_read();
    let mut data = cellar.checkpoint.encode();
    assert_eq!(Checkpoint::decode(&data), cellar.checkpoint);
    assert!((0..data.len()).all(|end| Checkpoint::decode(&data[..end]) == Checkpoint::default()));
    data[0] -= 1;
    assert_eq!(Checkpoint::decode(&data), Checkpoint::default());
}
