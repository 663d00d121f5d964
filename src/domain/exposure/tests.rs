//! Tests of the verdict rules on whole timelines.

use jiff::tz::TimeZone;
use proptest::prelude::*;

use super::*;
use crate::domain::sales::evidence::SoldReason;
use crate::domain::units::{
    CorrectionId, LotId, Period, Sample, Scale, Seconds, SensorId, Temperature, Timestamp, ZoneId,
};
use crate::testing::seeded;

/// 1 August 2026.
const START: i64 = 1_785_542_400;
const ROOM: FeedPlace = FeedPlace::Zone(ZoneId(1));

fn hour(hour: i64) -> Timestamp {
    Timestamp::from_unix(START) + Seconds::hours(hour)
}

#[derive(Default)]
struct TestBottle {
    evidence: Evidence,
    series: Vec<Vec<Sample>>,
}

impl TestBottle {
    fn with(mut self, place: FeedPlace, hours: impl IntoIterator<Item = (i64, i8)>) -> Self {
        let id = SensorId(self.series.len() as i64);
        let sample =
            |(at, celsius)| Sample { at: hour(at), temperature: Temperature::degrees(celsius) };
        self.series.push(hours.into_iter().map(sample).collect());
        self.evidence.feeds.push(Feed {
            sensor: CorrectedSensor::new(id, id.to_string()).into(),
            place,
            place_name: (place != FeedPlace::Stopper).then(|| "Douro".into()),
            period: Period::ALWAYS,
            since: Timestamp::MIN,
            role: FeedRole::Witness,
            travels_along: matches!(place, FeedPlace::Lot(_)),
        });
        self
    }

    fn sensor(&mut self, index: usize) -> &mut CorrectedSensor {
        std::sync::Arc::make_mut(&mut self.evidence.feeds[index].sensor)
    }

    fn timeline(&self, until: i64) -> Timeline {
        let samples = |id: SensorId| &self.series[id.0 as usize][..];
        Timeline::new(&self.evidence, &Policy::default(), Period::ALWAYS, hour(until), samples)
    }

    fn totals(&self, until: i64) -> ExposureTotals {
        ExposureTotals::replay(&self.evidence, &Policy::default(), &self.timeline(until))
    }

    /// The certain and the possible minutes above 30 °C.
    fn minutes_above_30(&self, at: i64) -> (i64, i64) {
        let rule = &self.judge(at).rules[1];
        (rule.seconds.0 / 60, rule.possible_seconds.0 / 60)
    }

    fn judge(&self, at: i64) -> Judgement {
        let wording = Wording { zone: TimeZone::UTC, scale: Scale::Celsius };
        self.totals(at).judge(&self.evidence, ("default", &Policy::default()), hour(at), &wording)
    }
}

/// 30 days of hourly samples at 13 °C, except that `count` of them from 3 August, 10:00 are
/// `celsius`.
fn month(celsius: i8, count: i64) -> impl Iterator<Item = (i64, i8)> {
    (0..=720).map(move |at| (at, if (58..58 + count).contains(&at) { celsius } else { 13 }))
}

fn stopper(hours: impl IntoIterator<Item = (i64, i8)>) -> TestBottle {
    TestBottle::default().with(FeedPlace::Stopper, hours)
}

#[test]
fn a_reason_gives_the_time_the_limit_the_dates_and_the_place() {
    assert_eq!(
        stopper(month(31, 20)).judge(720).reasons[0].message,
        "20 h above 30 °C (limit 18 h), 3 to 4 August 2026"
    );
    assert_eq!(
        TestBottle::default().with(FeedPlace::Lot(LotId(1)), month(-7, 3)).judge(720).summary,
        "Exposed to harmful temperatures: 3 h below -6 °C (limit 3 h), 3 August 2026, in lot Douro."
    );
}

#[test]
fn the_zone_takes_over_when_the_stopper_falls_silent() {
    let bottle = stopper(month(13, 0).take(50)).with(ROOM, month(31, 18));
    assert_eq!(bottle.judge(720).verdict, Verdict::Exposed);
}

#[test]
fn a_lot_is_closer_than_a_zone() {
    let bottle = TestBottle::default()
        .with(FeedPlace::Lot(LotId(1)), month(13, 0))
        .with(ROOM, month(31, 18));
    let judgement = bottle.judge(720);
    let rule = &judgement.rules[1];
    assert_eq!((rule.seconds, rule.possible_seconds), (Seconds::ZERO, Seconds::hours(18)));
    assert_eq!(judgement.history.mean_celsius, Some(Temperature::CELLAR));
}

#[test]
fn a_wait_of_exactly_the_longest_interval_is_covered() {
    let every = |hours: i64| stopper((0..=10).map(|n| (n * hours, 13))).judge(10 * hours).history;
    assert_eq!(every(12).covered_seconds, Seconds::hours(120));
    assert_eq!(every(13).covered_seconds, Seconds::ZERO);
}

#[test]
fn the_wait_from_first_sighting_to_first_sample_is_a_gap() {
    let mut bottle = stopper(month(13, 0));
    bottle.evidence.first_seen = Some(hour(-49));
    assert_eq!(bottle.judge(720).verdict, Verdict::Unknown);
}

#[test]
fn silence_after_a_bottle_left_the_stock_does_not_count() {
    let mut bottle = stopper(month(13, 0));
    bottle.evidence.left_at = Some(hour(721));
    assert_eq!(bottle.judge(9000).verdict, Verdict::Ok);
}

#[test]
fn a_vouch_excuses_a_gap_but_not_heat_beside_it() {
    for (celsius, expected) in [(13, Verdict::Ok), (31, Verdict::Watch)] {
        let mut bottle = stopper(month(celsius, 1).filter(|(at, _)| !(59..160).contains(at)));
        let period = Period { from: hour(58), to: hour(160) };
        bottle.evidence.vouches =
            vec![Vouch { id: CorrectionId(1), period, reason: "flood".into() }];
        let judgement = bottle.judge(720);
        assert_eq!(judgement.verdict, expected);
        assert!(judgement.reasons.iter().any(|reason| reason.message.ends_with(": flood")));
    }
}

#[test]
fn time_with_a_customer_is_a_gap_unless_the_bottles_own_logger_covers_it() {
    for (is_logger, gap) in [(false, Seconds::hours(2)), (true, Seconds::ZERO)] {
        let mut bottle = stopper(month(13, 0));
        bottle.sensor(0).is_logger = is_logger;
        bottle.evidence.absences = vec![Period { from: hour(100), to: hour(102) }];
        assert_eq!(bottle.judge(720).history.gap_seconds, gap);
    }
}

#[test]
fn a_verdict_expires_at_the_second_silence_changes_it() {
    let bottle = stopper(month(13, 0));
    let expiry =
        bottle.totals(720).expiry(&bottle.evidence, &Policy::default(), hour(720), hour(900));
    assert_eq!(expiry, hour(768) + Seconds(1));
}

#[test]
fn a_chart_keeps_a_single_peak_and_marks_the_gaps() {
    let bottle = stopper(month(41, 1).filter(|(at, _)| !(301..400).contains(at)));
    let chart = Chart::replay(
        &bottle.evidence,
        &Policy::default(),
        &bottle.timeline(720),
        hour(720),
        Period::ALWAYS,
        5,
    );
    assert!(chart.buckets.len() <= 5);
    assert_eq!(chart.buckets[0].max, Temperature::degrees(41));
    assert_eq!(
        chart.gaps.iter().map(|gap| (gap.from, gap.to)).collect::<Vec<_>>(),
        [(hour(300), hour(400))]
    );
}

#[test]
fn a_hot_room_sample_holds_until_its_sensors_next_whatever_others_read() {
    let silent_until = |next| [(10, 35), (next, 13)];
    let with = |room| stopper(month(13, 0)).with(ROOM, room);
    assert_eq!(with(silent_until(40)).minutes_above_30(720), (0, 30 * 60));
    assert_eq!(with(silent_until(400)).minutes_above_30(720), (0, 48 * 60));
    let mut retired = with(silent_until(400));
    retired.sensor(1).stops = vec![hour(15)];
    assert_eq!(retired.minutes_above_30(720), (0, 5 * 60));
}

#[test]
fn a_hot_stopper_sample_holds_only_until_another_hot_one() {
    let with = |own: [(i64, i8); 2]| stopper(own).with(ROOM, month(13, 0)).minutes_above_30(720);
    assert_eq!(with([(10, 35), (40, 35)]), (120, 31 * 60));
    assert_eq!(with([(10, 35), (40, 13)]), (60, 60));
    assert_eq!(with([(10, 35), (59, 35)]), (120, 120));
}

#[test]
fn only_a_lone_sample_far_from_both_neighbours_is_a_spike() {
    let of = |samples: &[(i64, i8)]| {
        TestBottle::default().with(ROOM, samples.to_vec()).minutes_above_30(20)
    };
    assert_eq!(of(&[(0, 13), (1, 44), (2, 13)]), (0, 60));
    assert_eq!(of(&[(0, 13), (1, 43), (2, 13)]), (60, 60), "30 °C is not over 30 °C");
    assert_eq!(of(&[(0, 13), (1, 44), (2, 44), (3, 13)]), (120, 120));
    assert_eq!(of(&[(0, -20), (1, 40), (2, 75), (3, 75), (4, 13)]), (180, 180));
    assert_eq!(of(&[(0, 13), (13, 44), (14, 13)]).0, 60, "its neighbour is too far off");
}

#[test]
fn a_brief_air_excursion_counts_only_if_the_hour_around_it_is_beyond_the_limit_too() {
    let of = |place, usual, hot, minutes: i64| {
        let sample = |minute| Sample {
            at: hour(0) + Seconds::minutes(minute),
            temperature: Temperature::degrees(if (60..60 + minutes).contains(&minute) {
                hot
            } else {
                usual
            }),
        };
        let mut bottle = TestBottle::default().with(place, []);
        bottle.series[0] = (0..=180).step_by(5).map(sample).collect();
        bottle.minutes_above_30(3)
    };
    assert_eq!(of(ROOM, 13, 35, 30), (0, 0));
    assert_eq!(of(ROOM, 13, 35, 35), (35, 35));
    assert_eq!(of(ROOM, 25, 35, 30), (0, 0), "a mean of exactly 30 °C is not beyond");
    assert_eq!(of(ROOM, 26, 35, 30), (30, 30));
    assert_eq!(of(FeedPlace::Stopper, 13, 35, 10), (10, 10));
}

#[test]
fn suspects_count_as_possible_and_cover_nothing() {
    let mut bottle = TestBottle::default().with(ROOM, month(31, 20));
    bottle.evidence.first_seen = Some(hour(0));
    bottle.evidence.feeds[0].role = FeedRole::Suspect(Doubt::LastZone);
    let judgement = bottle.judge(720);
    assert_eq!(bottle.minutes_above_30(720), (0, 20 * 60));
    assert_eq!(
        (judgement.verdict, judgement.history.covered_seconds),
        (Verdict::Watch, Seconds::ZERO)
    );
    assert_eq!(
        SoldReason::from(judgement.reasons[0].clone()).without_places(),
        "possibly 20 h above 30 °C (limit 18 h), 3 to 4 August 2026, measured where the bottle \
         was last seen"
    );
    let with_logger =
        bottle.with(FeedPlace::Lot(LotId(1)), month(13, 0).take(69).chain([(720, 13)]));
    assert_eq!(with_logger.minutes_above_30(720), (0, 10 * 60));
}

/// The certain and the possible hours above 30 °C. This is a slow, independent reading of the rules
/// in `docs/verdict.md`, which goes one hour at a time.
fn reference_hours_above_30(series: &[(Source, Vec<(i64, i8)>)], end: i64) -> (i64, i64) {
    let all = || series.iter().flat_map(|(_, samples)| samples);
    let mut certain = 0;
    let mut possible = 0;
    for now in 0..end {
        let Some(before) = all().map(|(at, _)| *at).filter(|at| *at <= now).max() else { continue };
        let after = all().map(|(at, _)| *at).filter(|at| *at > now).min();
        let is_held = series.iter().any(|(source, own)| {
            let Some(&(at, celsius)) = own.iter().rfind(|(at, _)| *at <= now) else { return false };
            let next = own.iter().find(|(at, _)| *at > now);
            let is_confirmed = next.is_some_and(|&(next, celsius)| celsius > 30 && next - at <= 48);
            celsius > 30 && now - at < 48 && (*source != Source::Stopper || is_confirmed)
        });
        if after.is_none_or(|after| after - before > 12) {
            possible += i64::from(
                is_held
                    || all()
                        .any(|&(at, celsius)| celsius > 30 && (at == before || Some(at) == after)),
            );
            continue;
        }
        let witnesses: Vec<_> = (series.iter())
            .filter_map(|(source, own)| {
                let &(at, celsius) = own.iter().rfind(|(at, _)| *at <= now)?;
                let reports_again = own.iter().any(|(next, _)| (at + 1..=at + 12).contains(next));
                (reports_again || at == before).then_some((*source, celsius > 30))
            })
            .collect();
        let closest = witnesses.iter().map(|(source, _)| *source).min().unwrap();
        certain += i64::from(witnesses.contains(&(closest, true)));
        possible += i64::from(is_held || witnesses.iter().any(|(_, is_hot)| *is_hot));
    }
    (certain, possible)
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn the_totals_agree_with_a_plain_reading_of_the_rules(
        sensors in prop::collection::vec(
            (
                prop::sample::select(vec![FeedPlace::Stopper, FeedPlace::Lot(LotId(1)), ROOM]),
                prop::collection::btree_map(0..100_i64, 29..33_i8, 0..12),
            ),
            1..5,
        )
    ) {
        let bottle = sensors.iter().fold(TestBottle::default(), |bottle, (place, samples)| bottle.with(*place, samples.clone()));
        let series: Vec<_> = sensors.into_iter().map(|(place, samples)| (place.source(), Vec::from_iter(samples))).collect();
        let rule = &bottle.judge(105).rules[1];
        prop_assert_eq!((rule.seconds.0 / 3600, rule.possible_seconds.0 / 3600), reference_hours_above_30(&series, 105));
    }
}
