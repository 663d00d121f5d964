//! Which bottles lose evidence when a lot is changed. Their buyers must be told of that change.

use super::units::{BottleId, Period, SensorId, Timestamp};

/// A lot's span, bottles and sensors at one moment.
#[derive(Debug, Clone)]
pub struct LotContents {
    pub span: Period,
    /// In order of id.
    pub bottles: Vec<BottleId>,
    pub sensors: Vec<SensorId>,
}

impl LotContents {
    /// The bottles for which some of the lot's samples may count less once it has the contents
    /// `after`. The lot need not have any samples yet, since a logger's file often comes late.
    pub fn bottles_that_lose_samples(&self, after: &Self) -> Vec<BottleId> {
        let is_shortened = after.span.from > self.span.from || after.span.to < self.span.to;
        // In a lot with no end, loggers become suspects once a bottle has arrived. So removing the
        // end, or moving the start of such a lot, can weaken samples too.
        let is_reopened = after.span.to == Timestamp::MAX && after.span != self.span;
        let loses_sensor = self.sensors.iter().any(|sensor| !after.sensors.contains(sensor));
        let all_lose = is_shortened || is_reopened || loses_sensor;
        let loses = |bottle: &BottleId| all_lose || after.bottles.binary_search(bottle).is_err();
        self.bottles.iter().copied().filter(loses).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lot(from: i64, to: Option<i64>, bottles: &[i64], sensors: &[i64]) -> LotContents {
        LotContents {
            span: Period::between(Some(Timestamp::from_unix(from)), to.map(Timestamp::from_unix)),
            bottles: bottles.iter().copied().map(BottleId).collect(),
            sensors: sensors.iter().copied().map(SensorId).collect(),
        }
    }

    #[test]
    fn only_a_change_that_adds_time_bottles_or_sensors_costs_no_bottle_anything() {
        let before = lot(10, Some(20), &[1, 2], &[7]);
        for (after, losers) in [
            (lot(5, Some(25), &[1, 2, 3], &[7, 8]), &[][..]),
            (lot(10, Some(20), &[2], &[7]), &[1]),
            (lot(11, Some(20), &[1, 2], &[7]), &[1, 2]),
            (lot(10, Some(19), &[1, 2], &[7]), &[1, 2]),
            (lot(10, None, &[1, 2], &[7]), &[1, 2]),
            (lot(10, Some(20), &[1, 2], &[8]), &[1, 2]),
        ] {
            let found = before.bottles_that_lose_samples(&after);
            assert_eq!(Vec::from_iter(found.iter().map(|id| id.0)), losers, "{after:?}");
        }
    }
}
