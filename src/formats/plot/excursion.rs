//! Finds excursions: the stretches of a chart or a timeline that lie beyond a limit.

use std::collections::HashMap;

use crate::domain::exposure::{Bucket, Chart, TemperatureLimit};
use crate::domain::units::{Period, Sample, Seconds, SensorId, Temperature, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PlotExcursion {
    /// From the first sample beyond a limit until the next sample that is back within the limits.
    pub period: Period,
    pub peak: Temperature,
}

/// The excursions of a chart, oldest first. Their times are exact only to the width of a bucket.
pub fn excursions(chart: &Chart, limits: &[TemperatureLimit]) -> Vec<PlotExcursion> {
    let peak = |bucket: &Bucket| {
        let beyond = [bucket.min, bucket.max].into_iter().filter(|t| is_beyond(*t, limits));
        beyond.reduce(Temperature::worse)
    };
    let mut found: Vec<PlotExcursion> = Vec::new();
    for (index, bucket) in chart.buckets.iter().enumerate() {
        let Some(peak) = peak(bucket) else { continue };
        let next = chart.buckets.get(index + 1).map_or(chart.to, |next| next.from);
        let period = Period { from: bucket.from, to: next.max(bucket.to + Seconds(1)) };
        add(&mut found, PlotExcursion { period, peak }, Seconds::ZERO);
    }
    found
}

/// What makes an excursion of a timeline's samples.
#[derive(Debug, Clone, Copy)]
pub struct ExcursionRules<'a> {
    pub limits: &'a [TemperatureLimit],
    pub max_interval: Seconds,
    /// Two excursions are joined if the dip between them lasts at most this long.
    pub max_dip: Seconds,
}

impl ExcursionRules<'_> {
    pub fn is_beyond(&self, temperature: Temperature) -> bool {
        is_beyond(temperature, self.limits)
    }

    /// The excursions of the samples `before` some moment, followed by the `later` ones. All are
    /// oldest first. The timeline ends at `end`.
    ///
    /// A sample lasts until the same sensor's next, so that a cool thermometer does not cut a hot
    /// one's excursion into pieces. If that is more than `max_interval` later, the next sample of
    /// any sensor ends it.
    pub fn find(
        &self,
        samples: &[(SensorId, Sample)],
        before: Timestamp,
        end: Timestamp,
        later: Vec<PlotExcursion>,
    ) -> Vec<PlotExcursion> {
        let Self { max_interval, max_dip, .. } = *self;
        let mut next_of_sensor = HashMap::new();
        let mut next_of_any = end;
        let mut pieces = Vec::new();
        for (sensor, point) in samples.iter().rev() {
            let own_next = next_of_sensor.insert(sensor, point.at).unwrap_or(end);
            if point.at < before && self.is_beyond(point.temperature) {
                let to = if own_next - point.at <= max_interval { own_next } else { next_of_any };
                let period = Period { from: point.at, to: to.max(point.at + Seconds(1)) };
                pieces.push(PlotExcursion { period, peak: point.temperature });
            }
            next_of_any = point.at;
        }
        let mut found = Vec::new();
        pieces.into_iter().rev().chain(later).for_each(|piece| add(&mut found, piece, max_dip));
        found
    }
}

fn is_beyond(temperature: Temperature, limits: &[TemperatureLimit]) -> bool {
    limits.iter().any(|limit| limit.is_passed_by(temperature))
}

/// Appends `next`, or joins it to the last excursion if it begins within `max_dip` of that one's
/// end.
fn add(found: &mut Vec<PlotExcursion>, next: PlotExcursion, max_dip: Seconds) {
    match found.last_mut() {
        Some(last) if last.period.to + max_dip >= next.period.from => {
            last.period = last.period.hull(next.period);
            last.peak = last.peak.worse(next.peak);
        }
        _ => found.push(next),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The first and last minute of each excursion above 22 °C, from each sample's minute, sensor and degrees.
    fn found(samples: &[(i64, i64, i8)]) -> Vec<(i64, i64)> {
        let minute = |minutes| Timestamp::MIN + Seconds::minutes(minutes);
        let point = |&(at, sensor, celsius): &(i64, i64, i8)| {
            (
                SensorId(sensor),
                Sample { at: minute(at), temperature: Temperature::degrees(celsius) },
            )
        };
        let points: Vec<_> = samples.iter().map(point).collect();
        let limits = [TemperatureLimit::Above(Temperature::degrees(22))];
        let [max_interval, max_dip] = [120, 30].map(Seconds::minutes);
        let rules = ExcursionRules { limits: &limits, max_interval, max_dip };
        let found = rules.find(&points, Timestamp::MAX, minute(500), Vec::new());
        found.iter().map(|it| (it.period.from.unix() / 60, it.period.to.unix() / 60)).collect()
    }

    #[test]
    fn only_a_long_dip_separates_two_excursions() {
        let samples = [(0, 1, 27), (10, 1, 13), (40, 1, 27), (50, 1, 13), (81, 1, 27)];
        assert_eq!(found(&samples), [(0, 50), (81, 500)]);
    }

    #[test]
    fn a_cool_sensor_ends_a_hot_ones_excursion_only_if_that_has_gone_silent() {
        assert_eq!(found(&[(0, 1, 27), (5, 2, 13), (100, 1, 13)]), [(0, 100)]);
        assert_eq!(found(&[(0, 1, 27), (5, 2, 13), (200, 1, 13)]), [(0, 5)]);
    }
}
