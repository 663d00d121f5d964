//! Merges the series that speak for a bottle into one timeline.

use super::{Feed, Life, Place};
use crate::units::{Period, Sample, SensorId, Temperature, Timestamp};

/// A sample in a bottle's timeline.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Point {
    pub at: Timestamp,
    pub temperature: Temperature,
    pub sensor: SensorId,
    pub place: Place,
    pub is_logger: bool,
}

/// The part of the timeline that lies in `within`, ordered by time and then sensor, with voids and
/// calibrations applied. `samples` gives each stored series in order of time.
pub fn merge<'a>(
    life: &Life,
    within: Period,
    samples: impl Fn(SensorId) -> &'a [Sample],
) -> Vec<Point> {
    let mut points = Vec::new();
    for feed in &life.feeds {
        let Some(period) = feed.period.overlap(within) else { continue };
        // While the bottle is with a customer, our shelves and crates say nothing about it.
        let away = if feed.place == Place::Stopper { &[][..] } else { &life.absences };
        let is_excluded = |at| feed.voids.iter().chain(away).any(|period| period.contains(at));
        let series = samples(feed.series);
        let [start, end] = [period.from, period.to].map(|at| series.partition_point(|s| s.at < at));
        let kept = series[start..end].iter().filter(|sample| !is_excluded(sample.at));
        points.extend(kept.map(|sample| calibrate(feed, *sample)));
    }
    // The stable sort merges runs that are in order already, which each feed is.
    points.sort_by_key(|point| (point.at, point.sensor));
    points.dedup_by(|twin, kept| {
        let is_twin = (twin.at, twin.sensor) == (kept.at, kept.sensor);
        if is_twin {
            kept.temperature = kept.temperature.worse(twin.temperature);
            kept.place = kept.place.min(twin.place);
            kept.is_logger |= twin.is_logger;
        }
        is_twin
    });
    points
}

fn calibrate(feed: &Feed, Sample { at, temperature }: Sample) -> Point {
    let offset = feed.offsets.iter().find(|offset| offset.period.contains(at));
    let add = offset.map_or(0, |offset| offset.add.hundredths());
    Point {
        at,
        temperature: Temperature::from_hundredths(temperature.hundredths().saturating_add(add)),
        sensor: feed.sensor,
        place: feed.place,
        is_logger: feed.is_logger,
    }
}
