//! Reduces a timeline to few enough points to draw, without losing a peak or a gap.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::gaps::Gap;
use super::{Evidence, ExposureTotals, Policy, Source, Timeline, TimelinePoint};
use crate::domain::units::{Period, Seconds, Temperature, Timestamp};

/// A bottle's or a zone's temperatures over time, grouped into buckets for drawing.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Chart {
    pub from: Timestamp,
    pub to: Timestamp,
    /// Oldest first. A stretch with no sample has no bucket.
    pub buckets: Vec<Bucket>,
    /// Oldest first. Gaps that are less than one bucket's width apart are joined.
    pub gaps: Vec<ChartGap>,
}

/// A summary of the samples in one short stretch of a chart.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Bucket {
    /// The time of the bucket's first sample.
    pub from: Timestamp,
    /// The time of the bucket's last sample.
    pub to: Timestamp,
    pub samples: usize,
    /// The lowest value from any sensor, suspects included.
    pub min: Temperature,
    /// The mean of the samples from `source`.
    pub mean: Temperature,
    /// The highest value from any sensor, suspects included.
    pub max: Temperature,
    /// The source closest to the wine that has a sample in this bucket.
    pub source: Source,
    /// Whether all of the bucket's samples are suspects, which may or may not apply to the bottle.
    /// If only some are, `mean` and `source` leave those out.
    #[serde(default)]
    pub suspect: bool,
}

/// A time in which no sensor was watching.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ChartGap {
    pub from: Timestamp,
    pub to: Timestamp,
    /// Whether staff have vouched for the whole gap.
    pub vouched: bool,
}

impl Chart {
    /// Charts the part `view` of a whole timeline, which ends at `end`, in at most `buckets`
    /// buckets.
    pub fn new(
        evidence: &Evidence,
        policy: &Policy,
        timeline: &Timeline,
        end: Timestamp,
        view: Period,
        buckets: u32,
    ) -> Self {
        let points = timeline.listed(|_| true);
        let first_sample = points.first().map(|(point, _)| point.at);
        let start = first_sample.into_iter().chain(evidence.first_seen).min();
        let from = view.from.max(start.unwrap_or(end));
        let to = view.to.min(end).max(from);
        let width = Seconds((to - from).0 / i64::from(buckets.max(1)) + 1);

        let mut gaps: Vec<ChartGap> = Vec::new();
        let add_gap = |gap: Gap| {
            let Some(Period { from, to }) = gap.period.overlap(view) else { return };
            let vouched = gap.unvouched == Seconds::ZERO;
            match gaps.last_mut() {
                Some(last) if from - last.to < width && last.vouched == vouched => last.to = to,
                _ => gaps.push(ChartGap { from, to, vouched }),
            }
        };
        ExposureTotals::find_gaps(evidence, policy, &timeline.points, end, add_gap);

        let in_view = view.range_in(&points, |(point, _)| point.at);
        let slot = |(point, _): &(&TimelinePoint, bool)| (point.at - from).0 / width.0;
        let slots = points[in_view].chunk_by(|a, b| slot(a) == slot(b));
        Self { from, to, buckets: slots.filter_map(Bucket::of).collect(), gaps }
    }
}

impl Bucket {
    /// Summarises samples. The flag beside each is true for a suspect.
    fn of(samples: &[(&TimelinePoint, bool)]) -> Option<Self> {
        let rank =
            |(point, is_suspect): &(&TimelinePoint, bool)| (*is_suspect, point.place.source());
        let (suspect, source) = samples.iter().map(rank).min()?;
        let closest = samples.iter().filter(|sample| rank(sample) == (suspect, source));
        let sum: f64 = closest.clone().map(|(point, _)| point.temperature.celsius()).sum();
        let temperatures = samples.iter().map(|(point, _)| point.temperature);
        Some(Self {
            from: samples.first()?.0.at,
            to: samples.last()?.0.at,
            samples: samples.len(),
            min: temperatures.clone().min()?,
            mean: Temperature::from_celsius(sum / closest.count() as f64)?,
            max: temperatures.max()?,
            source,
            suspect,
        })
    }
}
