//! Tells how far back a series has changed since some earlier look at it.
//!
//! Each checkpoint is compared with this before it is used. So a late sample invalidates the
//! checkpoints of all the bottles in a zone by changing one row.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::domain::units::{Seconds, SensorId, Timestamp};

/// Beyond this the oldest edits are joined, which can only make more checkpoints look stale.
const MAX_EDITS: usize = 16;

/// The state of a series, without its samples.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SeriesHead {
    pub last_at: Option<Timestamp>,
    pub edits: Edits,
}

/// The heads of several series at one moment.
#[derive(Debug, Default)]
pub struct SeriesHeads(pub HashMap<SensorId, SeriesHead>);

impl SeriesHeads {
    /// A sensor that has no samples has a blank head.
    pub fn of(&self, id: SensorId) -> &SeriesHead {
        static BLANK: SeriesHead = SeriesHead { last_at: None, edits: Edits(Vec::new()) };
        self.0.get(&id).unwrap_or(&BLANK)
    }
}

/// Enough of a head to compare a later one with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    revision: u64,
    last_at: Option<Timestamp>,
}

/// Each late write's revision and the earliest time it changed. Both rise along the list, because
/// an edit that reaches further back makes those before it redundant.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Edits(Vec<(u64, Timestamp)>);

impl Edits {
    pub fn record(&mut self, earliest: Timestamp) {
        let revision = self.revision() + 1;
        self.0.retain(|(_, at)| *at < earliest);
        self.0.push((revision, earliest));
        if self.0.len() > MAX_EDITS {
            self.0[0].0 = self.0.remove(1).0;
        }
    }

    fn revision(&self) -> u64 {
        self.0.last().map_or(0, |(revision, _)| *revision)
    }
}

impl SeriesHead {
    pub fn mark(&self) -> Mark {
        Mark { revision: self.edits.revision(), last_at: self.last_at }
    }

    /// Every sample before this moment is as it was at `mark`.
    pub fn unchanged_before(&self, mark: Mark) -> Timestamp {
        let edited = self.edits.0.iter().find(|(revision, _)| *revision > mark.revision);
        let grown = (self.last_at > mark.last_at)
            .then(|| mark.last_at.map_or(Timestamp::MIN, |at| at + Seconds(1)));
        edited.map(|(_, at)| *at).into_iter().chain(grown).min().unwrap_or(Timestamp::MAX)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn never_overlooks_an_edit(steps in prop::collection::vec(-3..20_i64, 1..60)) {
            let times: Vec<_> = (steps.iter())
                .scan(1000, |at, step| Some(Timestamp::from_unix({ *at += step; *at })))
                .collect();
            let mut head = SeriesHead::default();
            let mut marks = Vec::new();
            for at in &times {
                marks.push(head.mark());
                head.edits.record(*at);
            }
            for (index, mark) in marks.iter().enumerate() {
                let earliest = *times[index..].iter().min().unwrap();
                let answer = head.unchanged_before(*mark);
                prop_assert!(answer == earliest || answer < earliest && times.len() > MAX_EDITS);
            }
            prop_assert_eq!(head.unchanged_before(head.mark()), Timestamp::MAX);
        }
    }
}
