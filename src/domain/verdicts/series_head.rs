//! The state of a series without its samples, which tells whether any before some moment have changed.
//!
//! Saved summaries are compared with this before they are used. So a late sample makes those of all
//! the bottles in a zone out of date by changing one row.

use serde::{Deserialize, Serialize};

use crate::domain::units::{Period, Seconds, SensorId, Timestamp};

/// Beyond this, two edits are joined, which can only make more summaries look out of date.
const MAX_EDITS: usize = 16;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SeriesHead {
    /// The times of its first and its last sample.
    pub span: Option<(Timestamp, Timestamp)>,
    pub edits: Edits,
}

/// The heads of several series at one moment.
#[derive(Debug, Default)]
pub struct SeriesHeads(pub foldhash::HashMap<SensorId, SeriesHead>);

impl SeriesHeads {
    /// A sensor that has no samples has a blank head.
    pub fn of(&self, id: SensorId) -> &SeriesHead {
        static BLANK: SeriesHead = SeriesHead { span: None, edits: Edits(Vec::new()) };
        self.0.get(&id).unwrap_or(&BLANK)
    }

    /// The shortest period that holds every sample of these series.
    pub fn span_of(&self, series: &[SensorId]) -> Option<Period> {
        let spans = series.iter().filter_map(|id| self.of(*id).span);
        spans.map(|(from, last)| Period { from, to: last + Seconds(1) }).reduce(Period::hull)
    }
}

/// Each late write's revision and the earliest time it changed. Both rise along the list, because
/// an edit that reaches further back makes those before it redundant.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edits(Vec<(u64, Timestamp)>);

impl Edits {
    pub fn record(&mut self, earliest: Timestamp) {
        let revision = self.0.last().map_or(0, |(revision, _)| *revision) + 1;
        self.0.retain(|(_, at)| *at < earliest);
        self.0.push((revision, earliest));
        if self.0.len() > MAX_EDITS {
            // The time between the two that are joined looks changed. Joining those that are closest
            // together for their age keeps that time short, and mostly recent.
            let spread = |index: &usize| {
                let [from, to] = [self.0[*index].1, self.0[index + 1].1];
                (to - from).0 * 1000 / (earliest - from).0
            };
            let index = (0..MAX_EDITS).rev().min_by_key(spread).unwrap_or_default();
            self.0[index].0 = self.0.remove(index + 1).0;
        }
    }
}

impl SeriesHead {
    /// A value that changes whenever the samples before `end` do. `None` while there are none.
    pub fn version_before(&self, end: Timestamp) -> Option<(u64, Timestamp)> {
        let (_, last) = self.span.filter(|(first, _)| *first < end)?;
        let edit = self.edits.0.iter().rfind(|(_, at)| *at < end);
        Some((edit.map_or(0, |(revision, _)| *revision), last.min(end)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn full_head() -> SeriesHead {
        SeriesHead { span: Some((Timestamp::MIN, Timestamp::MAX)), ..SeriesHead::default() }
    }

    #[test]
    fn years_of_hourly_late_samples_seldom_change_the_version_of_old_ones() {
        let hour = |hours| Timestamp::MIN + Seconds::hours(hours);
        let mut head = full_head();
        let mut changes = 0;
        for now in 1..50_000 {
            let year_ago = hour(now - 24 * 365);
            let before = head.version_before(year_ago);
            head.edits.record(hour(now));
            changes += usize::from(head.version_before(year_ago) != before);
        }
        assert!(changes < 50, "{changes}");
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn a_version_never_comes_back_after_an_edit(
            steps in prop::collection::vec(-3..20_i64, 1..60),
            end in 990..1400_i64,
        ) {
            let end = Timestamp::from_unix(end);
            let mut head = full_head();
            let mut earlier = Vec::new();
            let mut at = Timestamp::from_unix(1000);
            for (count, step) in steps.into_iter().enumerate() {
                let before = head.version_before(end);
                earlier.push(before);
                at = at + Seconds(step);
                head.edits.record(at);
                if at < end {
                    prop_assert!(!earlier.contains(&head.version_before(end)));
                } else if count < MAX_EDITS {
                    prop_assert_eq!(head.version_before(end), before);
                }
                prop_assert!(head.version_before(end) >= before);
            }
        }
    }
}
