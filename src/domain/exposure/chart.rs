//! Shrinks a timeline to a number of points that can be drawn, without losing a peak or a gap.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::gaps::Gap;
use super::{Fold, Life, Point, Policy, Source, Timeline};
use crate::domain::units::{Period, Seconds, Temperature, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Chart {
    pub from: Timestamp,
    pub to: Timestamp,
    /// Oldest first. A stretch with no sample has no bucket.
    pub buckets: Vec<Bucket>,
    /// Oldest first. Gaps closer together than a bucket is wide are joined.
    pub gaps: Vec<ChartGap>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Bucket {
    /// Its first sample.
    pub from: Timestamp,
    /// Its last sample.
    pub to: Timestamp,
    pub samples: usize,
    /// The lowest value from any sensor, suspects included.
    pub min: Temperature,
    /// The mean of the samples from `source`.
    pub mean: Temperature,
    /// The highest value from any sensor, suspects included.
    pub max: Temperature,
    /// The source closest to the wine that has a sample here.
    pub source: Source,
    /// Whether all of its samples are suspects. If not, `mean` and `source` leave suspects out.
    #[serde(default)]
    pub suspect: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ChartGap {
    pub from: Timestamp,
    pub to: Timestamp,
    /// Whether staff have vouched for all of it.
    pub vouched: bool,
}

impl Chart {
    /// Draws the part `view` of a whole timeline, which ends at `end`, in at most `buckets` buckets.
    pub fn new(
        life: &Life,
        policy: &Policy,
        timeline: &Timeline,
        end: Timestamp,
        view: Period,
        buckets: u32,
    ) -> Self {
        let points = timeline.listed(|_| true);
        let first_sample = points.first().map(|(point, _)| point.at);
        let start = first_sample.into_iter().chain(life.first_seen).min();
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
        Fold::find_gaps(life, policy, &timeline.points, end, add_gap);

        let in_view = view.range_in(&points, |(point, _)| point.at);
        let slot = |(point, _): &(&Point, bool)| (point.at - from).0 / width.0;
        let slots = points[in_view].chunk_by(|a, b| slot(a) == slot(b));
        Self { from, to, buckets: slots.filter_map(Bucket::of).collect(), gaps }
    }
}

impl Bucket {
    /// Each sample comes with whether it is a suspect.
    fn of(samples: &[(&Point, bool)]) -> Option<Self> {
        let rank = |(point, is_suspect): &(&Point, bool)| (*is_suspect, point.place.source());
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
