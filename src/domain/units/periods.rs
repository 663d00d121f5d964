//! A set of moments, kept as a list of periods that neither overlap nor touch.

use super::{Period, Timestamp};

/// The periods are sorted oldest first, and each is at least a second long.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Periods(Vec<Period>);

impl Periods {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Period> + '_ {
        self.0.iter().copied()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, at: Timestamp) -> bool {
        let index = self.0.partition_point(|period| period.to <= at);
        self.0.get(index).is_some_and(|period| period.contains(at))
    }

    /// The parts of the set that lie in `period`.
    pub fn within(&self, period: Period) -> impl Iterator<Item = Period> + '_ {
        let first = self.0.partition_point(|own| own.to <= period.from);
        self.0[first..].iter().map_while(move |own| own.overlap(period))
    }

    /// The parts of `period` that lie outside the set.
    pub fn missing_from(&self, period: Period) -> Vec<Period> {
        let mut parts = Vec::new();
        let mut from = period.from;
        for own in self.within(period) {
            parts.push(Period { from, to: own.from });
            from = own.to;
        }
        parts.push(Period { from, to: period.to });
        parts.retain(|part| part.from < part.to);
        parts
    }

    /// This set, less the time that is also in `other`.
    pub fn without(&self, other: &Self) -> Self {
        Self(self.iter().flat_map(|period| other.missing_from(period)).collect())
    }
}

impl FromIterator<Period> for Periods {
    fn from_iter<I: IntoIterator<Item = Period>>(periods: I) -> Self {
        let mut periods: Vec<_> = periods.into_iter().filter(|p| p.from < p.to).collect();
        periods.sort();
        periods.dedup_by(|next, kept| {
            let touches = next.from <= kept.to;
            if touches {
                kept.to = kept.to.max(next.to);
            }
            touches
        });
        Self(periods)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn set(spans: &[(i64, i64)]) -> Periods {
        let at = Timestamp::from_unix;
        spans.iter().map(|&(from, to)| Period { from: at(from), to: at(to) }).collect()
    }

    #[test]
    fn joins_what_overlaps_or_touches_and_drops_what_is_empty() {
        let joined = set(&[(8, 9), (1, 3), (3, 5), (2, 4), (7, 7)]);
        assert_eq!(joined.0, [set(&[(1, 5)]).0, set(&[(8, 9)]).0].concat());
        let has = [0, 1, 4, 5, 7, 8].map(|at| joined.contains(Timestamp::from_unix(at)));
        assert_eq!(has, [false, true, true, false, false, true]);
    }

    #[test]
    fn subtracting_leaves_the_parts_on_both_sides() {
        let rest = set(&[(0, 10), (20, 30)]).without(&set(&[(2, 4), (8, 22), (30, 40)]));
        assert_eq!(rest, set(&[(0, 2), (4, 8), (22, 30)]));
    }
}
