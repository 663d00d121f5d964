//! A stretch of time between two timestamps.

use serde::{Deserialize, Serialize};

use super::{Seconds, Timestamp};

/// A stretch of time that includes `from` and excludes `to`.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
)]
pub struct Period {
    pub from: Timestamp,
    pub to: Timestamp,
}

impl Period {
    pub const ALWAYS: Self = Self { from: Timestamp::MIN, to: Timestamp::MAX };

    /// A missing `from` means "since always", and a missing `to` means "for ever".
    pub fn between(from: Option<Timestamp>, to: Option<Timestamp>) -> Self {
        Self { from: from.unwrap_or(Timestamp::MIN), to: to.unwrap_or(Timestamp::MAX) }
    }

    /// All time up to and including `last`.
    pub fn through(last: Timestamp) -> Self {
        Self::between(None, Some(last + Seconds(1)))
    }

    pub fn length(self) -> Seconds {
        self.to - self.from
    }

    pub fn contains(self, at: Timestamp) -> bool {
        self.from <= at && at < self.to
    }

    /// Whether all of `other` lies in this period.
    pub fn encloses(self, other: Self) -> bool {
        self.from <= other.from && other.to <= self.to
    }

    /// This period, cut at each multiple of `step` since 1970.
    pub fn split(self, step: Seconds) -> impl Iterator<Item = Self> + Clone {
        let part = move |from: Timestamp| {
            (from < self.to).then(|| Self { from, to: self.to.min(from.floor(step) + step) })
        };
        std::iter::successors(part(self.from), move |before| part(before.to))
    }

    /// The time that lies in both periods, or `None` if there is none.
    pub fn overlap(self, other: Self) -> Option<Self> {
        let shared = Self { from: self.from.max(other.from), to: self.to.min(other.to) };
        (shared.from < shared.to).then_some(shared)
    }

    /// The indices of the `items` whose `time` lies in this period. `items` must be sorted by
    /// `time`.
    pub fn range_in<T>(
        self,
        items: &[T],
        time: impl Fn(&T) -> Timestamp,
    ) -> std::ops::Range<usize> {
        let [start, end] = [self.from, self.to].map(|at| items.partition_point(|it| time(it) < at));
        start..end.max(start)
    }

    /// This period with `margin` added at each end.
    pub fn widened(self, margin: Seconds) -> Self {
        Self { from: self.from - margin, to: self.to + margin }
    }

    /// The shortest period that contains both periods.
    pub fn hull(self, other: Self) -> Self {
        Self { from: self.from.min(other.from), to: self.to.max(other.to) }
    }
}
