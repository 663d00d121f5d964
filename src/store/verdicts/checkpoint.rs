//! A saved fold, and the test of whether it still holds.
//!
//! Nobody has to remember to discard a checkpoint. Each carries a fingerprint of the life and policy
//! before its horizon, and a mark of every series that it read, and is checked before every use.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::exposure::{Fingerprint, Fold, Life, Policy};
use crate::store::series::{Loaded, Mark};
use crate::units::{Period, Seconds, SensorId, Timestamp};

/// Raise it whenever [`Fold`] changes its layout or its arithmetic. Checkpoints of any other
/// version are passed over, and made again from the samples.
const VERSION: u8 = 1;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Checkpoint {
    /// The fold has taken in every sample up to and including this moment.
    pub reached: Timestamp,
    /// It has looked ahead at those before this one.
    pub horizon: Timestamp,
    pub fold: Fold,
    fingerprint: Fingerprint,
    marks: BTreeMap<SensorId, Mark>,
}

impl Checkpoint {
    /// How long before its horizon a checkpoint's fold stops.
    pub fn lookahead(policy: &Policy) -> Seconds {
        policy.max_interval.seconds() + Seconds(1)
    }

    pub fn new(
        fold: Fold,
        horizon: Timestamp,
        life: &Life,
        policy: &Policy,
        loaded: &Loaded,
    ) -> Self {
        let marks = past(life, horizon).map(|(series, _)| (series, loaded.head(series).mark()));
        Self {
            reached: horizon - Self::lookahead(policy),
            horizon,
            fold,
            fingerprint: life.fingerprint(policy, horizon),
            marks: marks.collect(),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_extend(self, vec![VERSION]).expect("plain data always serialises")
    }

    pub fn decode(data: &[u8]) -> Option<Self> {
        postcard::from_bytes(data.strip_prefix(&[VERSION])?).ok()
    }

    /// Whether it was made for this life and policy, and lies wholly before `end`.
    pub fn suits(&self, life: &Life, policy: &Policy, end: Timestamp) -> bool {
        self.horizon <= end && self.fingerprint == life.fingerprint(policy, self.horizon)
    }

    /// Whether the samples that it read are still all that there are.
    pub fn is_current(&self, life: &Life, loaded: &Loaded) -> bool {
        past(life, self.horizon).all(|(series, period)| {
            let mark = self.marks.get(&series);
            mark.is_some_and(|mark| loaded.head(series).unchanged_before(*mark) >= period.to)
        })
    }
}

/// Each series that spoke before `horizon`, and when.
fn past(life: &Life, horizon: Timestamp) -> impl Iterator<Item = (SensorId, Period)> {
    let before = Period::between(None, Some(horizon));
    life.feeds.iter().filter_map(move |feed| Some((feed.series, feed.period.overlap(before)?)))
}
