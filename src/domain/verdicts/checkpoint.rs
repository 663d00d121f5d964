//! A checkpoint: the sums of a bottle's timeline up to some moment, and the test of whether they
//! are still right.
//!
//! Nobody has to remember to discard a checkpoint. Each carries a fingerprint of the evidence and policy
//! before its horizon, and a mark of every series that it read, and is checked before every use.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::series_head::{Mark, SeriesHeads};
use crate::domain::exposure::{Evidence, ExposureTotals, Fingerprint, Policy, Timeline};
use crate::domain::units::{Period, Seconds, SensorId, Timestamp};

/// Raise it whenever [`ExposureTotals`] changes its layout or its arithmetic. Checkpoints of any other
/// version are passed over, and made again from the samples.
const VERSION: u8 = 2;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    /// The totals have taken in every sample up to and including this moment.
    pub reached: Timestamp,
    /// How those samples count can depend on later ones, but only on those before this moment.
    pub horizon: Timestamp,
    pub totals: ExposureTotals,
    fingerprint: Fingerprint,
    marks: BTreeMap<SensorId, Mark>,
}

impl Checkpoint {
    /// How far the totals can go without depending on any sample from `horizon` on. They must stop much
    /// earlier if later samples may yet change how a recent one counts.
    pub fn reach(
        horizon: Timestamp,
        evidence: &Evidence,
        policy: &Policy,
        timeline: &Timeline,
    ) -> Timestamp {
        let context = evidence.context(policy);
        let is_plain = timeline.has_no_anomaly(Period { from: horizon - context, to: horizon });
        horizon - if is_plain { evidence.max_interval(policy) } else { context } - Seconds(1)
    }

    pub fn new(
        totals: ExposureTotals,
        (reached, horizon): (Timestamp, Timestamp),
        evidence: &Evidence,
        policy: &Policy,
        heads: &SeriesHeads,
    ) -> Self {
        let read = read_before(evidence, policy, horizon);
        Self {
            reached,
            horizon,
            totals,
            fingerprint: evidence.fingerprint(policy, horizon),
            marks: read.map(|(series, _)| (series, heads.of(series).mark())).collect(),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        postcard::to_extend(self, vec![VERSION]).expect("plain data always serialises")
    }

    pub fn decode(data: &[u8]) -> Option<Self> {
        postcard::from_bytes(data.strip_prefix(&[VERSION])?).ok()
    }

    /// Whether it was made for this evidence and policy, and lies wholly before `end`.
    pub fn suits(&self, evidence: &Evidence, policy: &Policy, end: Timestamp) -> bool {
        self.horizon <= end && self.fingerprint == evidence.fingerprint(policy, self.horizon)
    }

    /// Whether the samples that it read are still all that there are.
    pub fn is_current(&self, evidence: &Evidence, policy: &Policy, heads: &SeriesHeads) -> bool {
        read_before(evidence, policy, self.horizon).all(|(series, before)| {
            let mark = self.marks.get(&series);
            mark.is_some_and(|mark| heads.of(series).unchanged_before(*mark) >= before)
        })
    }
}

/// Each series that counted for the bottle before `horizon`, and the moment before which its samples mattered.
fn read_before<'a>(
    evidence: &'a Evidence,
    policy: &Policy,
    horizon: Timestamp,
) -> impl Iterator<Item = (SensorId, Timestamp)> + use<'a> {
    let context = evidence.context(policy);
    let past = evidence.series().filter(move |(_, feed)| feed.period.from < horizon);
    past.map(move |(series, feed)| (series, horizon.min(feed.period.to + context)))
}
