//! Whether a file comes from the same logger as an earlier file for the same bottle, lot or zone.
//!
//! All exports of one logger count as one sensor, and share its corrections.

use crate::domain::units::{Sample, SensorId};

/// In °C. Two series that differ by more than this at the same time are not from one logger.
const MAX_DISAGREEMENT: f64 = 3.0;

/// A file or thermometer that already measures the same bottle, lot or zone.
#[derive(Debug)]
pub struct EarlierSensor {
    /// The id that all exports of its logger share.
    pub shared_id: SensorId,
    pub name: String,
    /// Its samples around the time of the new file.
    pub samples: Vec<Sample>,
}

impl EarlierSensor {
    /// Whether the new series with this `name`, which may be empty, is from the same logger.
    ///
    /// If the user named the logger, the name decides unless the samples contradict it. If not, only
    /// identical samples in a shared stretch of time show that it is the same.
    pub fn is_same_logger(&self, name: &str, is_named_by_user: bool, samples: &[Sample]) -> bool {
        if is_named_by_user {
            self.name == name && !contradict(&self.samples, samples)
        } else {
            (name.is_empty() || self.name == name) && agree(&self.samples, samples)
        }
    }
}

/// Whether two series are exports of one logger: they overlap, and are alike wherever they do.
fn agree(a: &[Sample], b: &[Sample]) -> bool {
    let (Some((a0, b0)), Some((a1, b1))) = (a.first().zip(b.first()), a.last().zip(b.last()))
    else {
        return false;
    };
    let shared = a0.at.max(b0.at)..=a1.at.min(b1.at);
    let [a, b] = [a, b].map(|series| series.iter().filter(|sample| shared.contains(&sample.at)));
    a.clone().next().is_some() && a.eq(b)
}

/// Whether a sample of either series is far from the two of the other between which it falls. If such
/// series were merged, the milder samples would cut short the time that the harsher ones count for.
fn contradict(a: &[Sample], b: &[Sample]) -> bool {
    let is_at_odds = |sample: &Sample, others: &[Sample]| {
        let Err(index @ 1..) = others.binary_search_by_key(&sample.at, |other| other.at) else {
            return false;
        };
        let Some([before, after]) = others.get(index - 1..=index) else { return false };
        let [own, before, after] = [sample, before, after].map(|it| it.temperature.celsius());
        (own - own.clamp(before.min(after), before.max(after))).abs() > MAX_DISAGREEMENT
    };
    a.iter().any(|sample| is_at_odds(sample, b)) || b.iter().any(|sample| is_at_odds(sample, a))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::{Temperature, Timestamp};

    fn series(samples: &[(i64, i8)]) -> Vec<Sample> {
        let sample = |&(at, celsius)| Sample {
            at: Timestamp::from_unix(at),
            temperature: Temperature::degrees(celsius),
        };
        samples.iter().map(sample).collect()
    }

    #[test]
    fn only_exports_that_are_alike_where_they_overlap_are_one_logger() {
        let first = series(&[(10, 13), (20, 14), (30, 15)]);
        assert!(agree(&first, &series(&[(20, 14), (30, 15), (40, 30)])));
        assert!(!agree(&first, &series(&[(20, 14), (30, 16)])));
        assert!(!agree(&first, &series(&[(20, 14), (25, 14), (30, 15)])));
        assert!(!agree(&first, &series(&[(40, 15)])));
    }

    #[test]
    fn a_users_name_makes_one_logger_of_two_files_unless_their_samples_contradict_it() {
        let samples = series(&[(10, 13), (20, 14)]);
        let earlier = EarlierSensor { shared_id: SensorId(1), name: "van".into(), samples };
        assert!(earlier.is_same_logger("van", true, &series(&[(15, 17), (30, 30)])));
        assert!(!earlier.is_same_logger("van", true, &series(&[(15, 18)])));
        assert!(!earlier.is_same_logger("van", false, &series(&[(30, 14)])));
        assert!(!earlier.is_same_logger("ship", true, &earlier.samples));
    }
}
