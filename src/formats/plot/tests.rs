//! Tests of the lines, excursions and labels that a plot draws.

use jiff::tz::TimeZone;

use super::*;
use crate::domain::exposure::ChartGap;
use crate::domain::units::{Scale, Seconds, Timestamp};

const LIMITS: [TemperatureLimit; 2] = [
    TemperatureLimit::Above(Temperature::degrees(25)),
    TemperatureLimit::Below(Temperature::degrees(0)),
];

fn hour(hours: i64) -> Timestamp {
    "2026-08-03T00:00:00Z".parse::<Timestamp>().unwrap() + Seconds::hours(hours)
}

/// One bucket for each hour and temperature, in a chart of 100 hours.
fn chart(samples: &[(i64, i8)]) -> Chart {
    let bucket = |&(at, celsius): &(i64, i8)| {
        let at = hour(at);
        let t = Temperature::degrees(celsius);
        Bucket {
            from: at,
            to: at,
            samples: 1,
            min: t,
            mean: t,
            max: t,
            source: Source::Stopper,
            suspect: false,
        }
    };
    let buckets = samples.iter().map(bucket).collect();
    Chart { from: hour(0), to: hour(100), buckets, gaps: Vec::new() }
}

fn plot(chart: &Chart, scale: Scale) -> Plot {
    Plot::new(chart, &LIMITS, &Wording { zone: TimeZone::get("Europe/Paris").unwrap(), scale })
}

fn labels(ticks: &[Tick]) -> Vec<&str> {
    ticks.iter().map(|tick| tick.label.as_str()).collect()
}

#[test]
fn no_line_crosses_a_gap() {
    let mut chart = chart(&[(0, 13), (10, 13), (70, 13), (80, 13)]);
    assert_eq!(plot(&chart, Scale::Celsius).traces[0].line.matches('M').count(), 1);
    chart.gaps.push(ChartGap { from: hour(10), to: hour(70), vouched: false });
    let plot = plot(&chart, Scale::Celsius);
    assert_eq!(plot.traces[0].line.matches('M').count(), 2);
    assert_eq!((plot.gaps[0].x, plot.gaps[0].width), (10.0, 60.0));
    assert!(plot.to_string().contains("Not watched"));
}

#[test]
fn an_excursion_lasts_until_a_sample_is_back_within_the_limits() {
    let chart = chart(&[(0, 25), (1, 26), (2, 34), (5, 13), (6, -2)]);
    let excursion = |from, to, peak| PlotExcursion {
        period: Period { from: hour(from), to: hour(to) },
        peak: Temperature::degrees(peak),
    };
    assert_eq!(excursions(&chart, &LIMITS), [excursion(1, 5, 34), excursion(6, 100, -2)]);
}

#[test]
fn a_peak_that_the_mean_hides_is_drawn_and_marked() {
    let mut chart = chart(&[(0, 13), (50, 13), (100, 13)]);
    chart.buckets[1].max = Temperature::degrees(41);
    let plot = plot(&chart, Scale::Celsius);
    let top = plot.axes.y(Temperature::degrees(41));
    assert!(top > 0.0 && plot.traces[0].band.contains(&format!("50.00,{top}")));
    assert_eq!(plot.excursions.len(), 1);
}

#[test]
fn labels_are_round_on_the_viewers_scale_and_clock() {
    let plot = plot(&chart(&[(0, 13)]), Scale::Fahrenheit);
    assert_eq!(labels(&plot.temperatures), ["55 °F", "60 °F", "65 °F", "70 °F", "75 °F"]);
    assert_eq!(labels(&plot.limits), ["77 °F"]);
    assert_eq!(labels(&plot.times), ["4 Aug", "5 Aug", "6 Aug", "7 Aug"]);
    assert_eq!(plot.times[0].at, 22.0, "midnight in Paris");
}

#[test]
fn draws_any_period_without_a_bad_number_or_a_style() {
    let ends = [(hour(0), hour(0)), (hour(9), hour(0)), (Timestamp::MIN, Timestamp::MAX)];
    for (from, to) in ends {
        for samples in [&[][..], &[(0, -60), (1, 100)]] {
            let svg = plot(&Chart { from, to, ..chart(samples) }, Scale::Celsius).to_string();
            assert!(["NaN", "inf", "style"].iter().all(|word| !svg.contains(word)), "{svg}");
        }
    }
}
