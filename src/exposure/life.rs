//! Everything that a verdict depends on, apart from the samples and the policy.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Policy;
use crate::units::{CorrectionId, LotId, Period, SensorId, Temperature, Timestamp, ZoneId};

/// How near to the wine a sensor is, nearest first.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Stopper,
    Lot,
    Zone,
}

/// What a sensor measures on the bottle's behalf, nearest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Place {
    Stopper,
    Lot(LotId),
    Zone(ZoneId),
}

impl Place {
    pub fn source(self) -> Source {
        match self {
            Self::Stopper => Source::Stopper,
            Self::Lot(_) => Source::Lot,
            Self::Zone(_) => Source::Zone,
        }
    }
}

/// A stored series that speaks for the bottle during one period.
#[derive(Debug, Clone, PartialEq)]
pub struct Feed {
    /// Where the samples are stored.
    pub series: SensorId,
    /// Whose they are. Overlapping exports of one logger are stored apart, but are one sensor.
    pub sensor: SensorId,
    pub sensor_name: String,
    pub place: Place,
    /// The name of the lot or zone.
    pub place_name: Option<String>,
    pub period: Period,
    /// Whether another sighting may yet lengthen the period.
    pub may_grow: bool,
    /// Whether it measures away from our readers.
    pub is_logger: bool,
    /// When staff have declared it faulty.
    pub voids: Vec<Period>,
    /// Its calibrations, newest first.
    pub offsets: Vec<Offset>,
}

/// A calibration: `add` is added to every sample in `period`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Offset {
    pub period: Period,
    pub add: Temperature,
}

/// Staff's word that the bottle came to no harm while nothing measured it.
#[derive(Debug, Clone, PartialEq)]
pub struct Vouch {
    pub id: CorrectionId,
    pub period: Period,
    pub reason: String,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Life {
    pub first_seen: Option<Timestamp>,
    /// When it was sold or taken out of stock.
    pub left_at: Option<Timestamp>,
    pub feeds: Vec<Feed>,
    /// From each sale to its return.
    pub absences: Vec<Period>,
    pub vouches: Vec<Vouch>,
}

/// Equal for two lives and policies that agree up to some moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint([u8; 16]);

impl Life {
    /// Where the timeline ends when it is judged at `as_of`.
    pub fn end(&self, as_of: Timestamp) -> Timestamp {
        self.left_at.map_or(as_of, |left_at| left_at.min(as_of))
    }

    /// Sums up whatever bears on the time before `horizon`, and nothing later: a stay that grows
    /// past the horizon, or a later move, leaves it as it was.
    pub fn fingerprint(&self, policy: &Policy, horizon: Timestamp) -> Fingerprint {
        let past = Period { from: Timestamp::MIN, to: horizon };
        let clip = |periods: &[Period]| -> Vec<_> {
            periods.iter().filter_map(|period| period.overlap(past)).collect()
        };
        let mut feeds: Vec<_> = (self.feeds.iter())
            .filter_map(|feed| {
                let offsets: Vec<_> = (feed.offsets.iter())
                    .filter_map(|offset| Some((offset.period.overlap(past)?, offset.add)))
                    .collect();
                let who = (feed.series, feed.sensor, feed.place, feed.is_logger);
                Some((who, feed.period.overlap(past)?, clip(&feed.voids), offsets))
            })
            .collect();
        feeds.sort();
        let vouches: Vec<_> = (self.vouches.iter())
            .filter_map(|vouch| Some((vouch.id, vouch.period.overlap(past)?)))
            .collect();
        let first_seen = self.first_seen.filter(|at| *at < horizon);
        let facts = (policy, first_seen, self.end(horizon), feeds, clip(&self.absences), vouches);
        let bytes = postcard::to_stdvec(&facts).expect("plain data always serialises");
        let digest = Sha256::digest(bytes);
        Fingerprint(std::array::from_fn(|index| digest[index]))
    }
}
