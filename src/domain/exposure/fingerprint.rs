//! A hash of what a verdict depends on up to some moment, by which a checkpoint is found to be
//! stale.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{CorrectedSensor, Evidence, Offset, Policy, Void};
use crate::domain::units::{Period, Timestamp};

/// Equal for two bottles' inputs and policies if they agree up to the horizon. Samples are not
/// hashed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint([u8; 16]);

impl Evidence {
    /// Hashes everything that affects the time before `horizon`, and nothing later. So a stay that
    /// grows past the horizon, or a later move, does not change the fingerprint.
    pub fn fingerprint(&self, policy: &Policy, horizon: Timestamp) -> Fingerprint {
        let past = Period { from: Timestamp::MIN, to: horizon };
        let sensor = |sensor: &CorrectedSensor| {
            let voids = (sensor.voids.iter())
                .filter_map(|void| Some(Void { period: void.period.overlap(past)?, ..*void }));
            let offsets = (sensor.offsets.iter())
                .filter_map(|it| Some(Offset { period: it.period.overlap(past)?, ..*it }));
            let stops = sensor.stops.iter().copied().filter(|at| *at < horizon);
            let corrections = (Vec::from_iter(voids), Vec::from_iter(offsets));
            let kind = (sensor.is_logger, sensor.max_interval);
            (sensor.series.clone(), kind, corrections, Vec::from_iter(stops))
        };
        let mut feeds: Vec<_> = (self.feeds.iter())
            .filter_map(|feed| {
                let when = (feed.period.overlap(past)?, feed.since, feed.travels_along);
                Some(((feed.sensor.id, feed.place, feed.role, when), sensor(&feed.sensor)))
            })
            .collect();
        feeds.sort_by_key(|(key, _)| *key);
        let absences: Vec<_> = self.absences.iter().filter_map(|it| it.overlap(past)).collect();
        let vouches: Vec<_> = (self.vouches.iter())
            .filter_map(|vouch| Some((vouch.id, vouch.period.overlap(past)?)))
            .collect();
        let first_seen = self.first_seen.filter(|at| *at < horizon);
        let facts = (policy, first_seen, self.end(horizon), feeds, absences, vouches);
        let bytes = postcard::to_stdvec(&facts).expect("plain data always serialises");
        let digest = Sha256::digest(bytes);
        Fingerprint(std::array::from_fn(|index| digest[index]))
    }
}
