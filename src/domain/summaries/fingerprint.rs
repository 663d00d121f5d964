//! A hash of all that a section was worked out from, by which it is found to be out of date.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::section::Reach;
use super::subject::Inputs;
use crate::domain::exposure::{Feed, Offset, Void};
use crate::domain::units::Timestamp;
use crate::domain::verdicts::series_head::SeriesHeads;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint([u8; 12]);

impl Fingerprint {
    /// Hashes the evidence within `reach`, and the version of each series there. So a stay that grows,
    /// a later move or a later sample does not change it.
    pub fn new(inputs: Inputs<'_>, heads: &SeriesHeads, reach: Reach) -> Self {
        let whole = reach.whole();
        let mut bytes = Vec::with_capacity(1024);
        for Feed { sensor, place, period, since, role, travels_along, .. } in
            inputs.feeds_in(whole, heads)
        {
            let feed = (place, role, period.overlap(whole), since, travels_along);
            write(&mut bytes, (feed, sensor.id, sensor.is_logger, sensor.max_interval));
            for series in &sensor.series {
                let version = heads.of(*series).version_before(reach.samples.to);
                write_some(&mut bytes, version.map(|version| (series, version)));
            }
            bytes.push(0);
            for void in &sensor.voids {
                let period = void.period.overlap(reach.samples);
                write_some(&mut bytes, period.map(|period| Void { period, ..*void }));
            }
            bytes.push(0);
            for offset in &sensor.offsets {
                let period = offset.period.overlap(reach.samples);
                write_some(&mut bytes, period.map(|period| Offset { period, ..*offset }));
            }
            let stops = sensor.stops.iter().filter(|at| reach.samples.contains(**at));
            write(&mut bytes, (0_u8, Vec::from_iter(stops)));
        }
        let absences = inputs.evidence.absences.iter().filter_map(|it| it.overlap(whole));
        let end = inputs.evidence.end(Timestamp::MAX).min(whole.to);
        write(&mut bytes, (Vec::from_iter(absences), end));
        Self::of_bytes(&bytes)
    }

    pub fn of_bytes(bytes: &[u8]) -> Self {
        let digest = Sha256::digest(bytes);
        Self(std::array::from_fn(|index| digest[index]))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }
}

fn write(bytes: &mut Vec<u8>, value: impl Serialize) {
    *bytes = postcard::to_extend(&value, std::mem::take(bytes)).expect("plain data serialises");
}

/// Writes an item of a list that ends with a zero.
fn write_some(bytes: &mut Vec<u8>, item: Option<impl Serialize>) {
    if item.is_some() {
        write(bytes, item);
    }
}
