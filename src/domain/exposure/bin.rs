//! What a chart needs to know of some samples. Two bins join into one, so a chart can be drawn from
//! bins that were saved.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{Bucket, Source, TimelinePoint};
use crate::domain::units::{Seconds, Temperature, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bin {
    /// The times of the first and the last sample.
    pub first: Timestamp,
    pub last: Timestamp,
    pub min: Temperature,
    pub max: Temperature,
    samples: u32,
    /// The best kind of sample in it: whether that is a suspect, and its source.
    rank: (bool, Source),
    /// How many samples are of that kind, and their sum in hundredths of a degree.
    best_samples: u32,
    best_sum: i64,
}

impl Bin {
    pub fn of(point: &TimelinePoint, is_suspect: bool) -> Self {
        Self {
            first: point.at,
            last: point.at,
            min: point.temperature,
            max: point.temperature,
            samples: 1,
            rank: (is_suspect, point.place.source()),
            best_samples: 1,
            best_sum: point.temperature.hundredths().into(),
        }
    }

    pub fn add_to(self, total: &mut Option<Self>) {
        let Some(total) = total else { return *total = Some(self) };
        total.first = total.first.min(self.first);
        total.last = total.last.max(self.last);
        total.min = total.min.min(self.min);
        total.max = total.max.max(self.max);
        total.samples = total.samples.saturating_add(self.samples);
        match self.rank.cmp(&total.rank) {
            Ordering::Less => {
                total.rank = self.rank;
                total.best_samples = self.best_samples;
                total.best_sum = self.best_sum;
            }
            Ordering::Equal => {
                total.best_samples = total.best_samples.saturating_add(self.best_samples);
                total.best_sum += self.best_sum;
            }
            Ordering::Greater => {}
        }
    }

    /// The same samples as suspects. They must all be of one kind.
    pub fn as_suspects(self) -> Self {
        Self { rank: (true, self.rank.1), ..self }
    }

    pub(super) fn to_bucket(self) -> Option<Bucket> {
        Some(Bucket {
            from: self.first,
            to: self.last,
            samples: self.samples as usize,
            min: self.min,
            mean: Temperature::mean(self.best_sum, self.best_samples.into())?,
            max: self.max,
            source: self.rank.1,
            suspect: self.rank.0,
        })
    }
}

/// Bins of one source in order of time, in about 12 bytes each.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PackedBins(Box<[u8]>);

/// A bin as small numbers: the wait since the bin before and its length, its minimum as a step from
/// the one before and its range, its rank, its counts, and its sum above the minimum.
type BinSteps = ([Seconds; 2], [i16; 2], (bool, Source), [u32; 2], i64);

impl PackedBins {
    pub fn new(bins: impl IntoIterator<Item = Bin>) -> Self {
        let mut bytes = Vec::new();
        let mut before = (Timestamp::MIN, 0);
        for Bin { first, last, min, max, samples, rank, best_samples, best_sum } in bins {
            let [min, max] = [min, max].map(Temperature::hundredths);
            let steps: BinSteps = (
                [first - before.0, last - first],
                [min.wrapping_sub(before.1), max.wrapping_sub(min)],
                rank,
                [samples, best_samples],
                best_sum - i64::from(min) * i64::from(best_samples),
            );
            bytes = postcard::to_extend(&steps, bytes).expect("plain data always serialises");
            before = (last, min);
        }
        Self(bytes.into())
    }

    pub fn iter(&self) -> impl Iterator<Item = Bin> {
        let mut bytes = &*self.0;
        let mut before = (Timestamp::MIN, 0_i16);
        std::iter::from_fn(move || {
            let (steps, rest): (BinSteps, _) = postcard::take_from_bytes(bytes).ok()?;
            let ([wait, length], [rise, range], rank, [samples, best_samples], above_min) = steps;
            let first = before.0 + wait;
            let min = before.1.wrapping_add(rise);
            bytes = rest;
            before = (first + length, min);
            Some(Bin {
                first,
                last: first + length,
                min: Temperature::from_hundredths(min),
                max: Temperature::from_hundredths(min.wrapping_add(range)),
                samples,
                rank,
                best_samples,
                best_sum: above_min + i64::from(min) * i64::from(best_samples),
            })
        })
    }
}
