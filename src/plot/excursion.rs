//! The stretches of a chart that lie beyond a limit.

use crate::exposure::{Bucket, Chart, Limit};
use crate::units::{Period, Seconds, Temperature};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Excursion {
    /// From its first sample until the next that is back within the limits.
    pub period: Period,
    pub peak: Temperature,
}

/// Oldest first. They are as exact as the chart's buckets are narrow.
pub fn excursions(chart: &Chart, limits: &[Limit]) -> Vec<Excursion> {
    let peak = |bucket: &Bucket| {
        let is_beyond = |t: &Temperature| limits.iter().any(|limit| limit.is_passed_by(&(*t..=*t)));
        [bucket.min, bucket.max].into_iter().filter(is_beyond).reduce(Temperature::worse)
    };
    let mut found: Vec<Excursion> = Vec::new();
    for (index, bucket) in chart.buckets.iter().enumerate() {
        let Some(peak) = peak(bucket) else { continue };
        let next = chart.buckets.get(index + 1).map_or(chart.to, |next| next.from);
        let period = Period { from: bucket.from, to: next.max(bucket.to + Seconds(1)) };
        match found.last_mut() {
            Some(last) if last.period.to >= period.from => {
                *last = Excursion { period: last.period.hull(period), peak: last.peak.worse(peak) };
            }
            _ => found.push(Excursion { period, peak }),
        }
    }
    found
}
