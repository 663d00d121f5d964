//! Reduces a timeline to few enough points to draw, without losing a peak or a gap.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Bin, Evidence, ExposureTotals, Policy, Source, Timeline};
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
    /// Charts the part `view` of a whole timeline sample by sample, in at most `buckets` buckets.
    pub fn replay(
        evidence: &Evidence,
        policy: &Policy,
        timeline: &Timeline,
        now: Timestamp,
        view: Period,
        buckets: u32,
    ) -> Self {
        let totals = ExposureTotals::replay(evidence, policy, timeline);
        let mut builder = ChartBuilder::new(evidence, policy, &totals, now, view, buckets);
        timeline.bins(view).for_each(|bin| builder.add(bin));
        builder.finish()
    }
}

/// A chart that has its gaps, and is being given its samples.
#[derive(Debug)]
pub struct ChartBuilder {
    chart: Chart,
    view: Period,
    /// Where the first bucket begins.
    origin: Timestamp,
    width: Seconds,
    buckets: Vec<Option<Bin>>,
}

impl ChartBuilder {
    /// `totals` are those of the whole timeline, since a gap may begin or end outside the `view`.
    pub fn new(
        evidence: &Evidence,
        policy: &Policy,
        totals: &ExposureTotals,
        now: Timestamp,
        view: Period,
        buckets: u32,
    ) -> Self {
        let end = evidence.end(totals.present(now));
        let start = totals.bin().map(|bin| bin.first).into_iter().chain(evidence.first_seen).min();
        let from = view.from.max(start.unwrap_or(end));
        let to = view.to.min(end).max(from);
        let buckets = buckets.max(1);
        let (origin, width) = bucket_grid(Period { from, to }, buckets.into());

        let mut gaps: Vec<ChartGap> = Vec::new();
        for gap in totals.gaps(evidence, policy, end) {
            let Some(Period { from, to }) = gap.period.overlap(view) else { continue };
            let vouched = gap.unvouched == Seconds::ZERO;
            match gaps.last_mut() {
                Some(last) if from - last.to < width && last.vouched == vouched => last.to = to,
                _ => gaps.push(ChartGap { from, to, vouched }),
            }
        }
        let chart = Chart { from, to, buckets: Vec::new(), gaps };
        Self { chart, view, origin, width, buckets: vec![None; buckets as usize] }
    }

    /// Whether no hour is divided between two buckets.
    pub fn has_whole_hours(&self) -> bool {
        self.width > Seconds::hours(1)
    }

    /// Whether all the samples of `bin` are in view, and belong in one bucket.
    pub fn takes(&self, bin: &Bin) -> bool {
        self.view.contains(bin.first)
            && self.view.contains(bin.last)
            && self.index(bin.first) == self.index(bin.last)
    }

    /// The chart must [take](Self::takes) the bin.
    pub fn add(&mut self, bin: Bin) {
        let index = self.index(bin.first);
        bin.add_to(&mut self.buckets[index]);
    }

    pub fn finish(self) -> Chart {
        let buckets = self.buckets.into_iter().flatten().filter_map(Bin::to_bucket);
        Chart { buckets: buckets.collect(), ..self.chart }
    }

    /// A sample that was stored after the totals were added up may lie outside all buckets.
    fn index(&self, at: Timestamp) -> usize {
        ((at - self.origin).0 / self.width.0).clamp(0, self.buckets.len() as i64 - 1) as usize
    }
}

/// Where the first of so many `buckets` begins, and how wide they are, so that they hold all of
/// `period` and its last second. Wide buckets are made of whole UTC hours or days, of which zones
/// keep summaries.
fn bucket_grid(period: Period, buckets: i64) -> (Timestamp, Seconds) {
    let width_from = |origin: Timestamp| (period.to - origin).0 / buckets + 1;
    let unit = match Seconds(width_from(period.from)) {
        width if width > Seconds::hours(12) => Seconds::days(1),
        width if width > Seconds::hours(1) => Seconds::hours(1),
        _ => Seconds(1),
    };
    let origin = period.from.floor(unit);
    (origin, Seconds((width_from(origin) + unit.0 - 1) / unit.0 * unit.0))
}
