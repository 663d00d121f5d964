//! Everything that a verdict depends on, apart from the samples and the policy.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Offset, Policy, Sensor, Void};
use crate::domain::units::{
    AmendmentId, CorrectionId, ImportId, LotId, Period, Periods, Seconds, SensorId, Timestamp,
    ZoneId,
};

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

/// Why a sample may count toward a limit, though it does not certainly speak for the wine.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Doubt {
    /// The bottle was last in this zone, and has not been seen since.
    LastZone,
    /// It was unseen, and was next seen in this zone.
    NextZone,
    /// It was heard there, as at a till, but had no stay there.
    Visit,
    /// It was taken to be in this zone, but was not seen there while its lot was under way.
    DuringLot,
    /// It has arrived, and its lot has no end.
    OpenLot,
    /// The stopper was on it until its fitting was taken back.
    FormerStopper,
    /// The sample lies far from both of its neighbours.
    Spike,
    /// The sensor has said nothing since this sample, or said the same when it next spoke.
    Held,
}

/// Something that a person did to the evidence.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Change {
    Void(CorrectionId),
    Offset(CorrectionId),
    UndoneImport(ImportId),
    StatedStay(AmendmentId),
    NewStopper(AmendmentId),
    ClearedClone(AmendmentId),
    /// The bottle was taken out of a lot, or the lot lost some of its time or a sensor.
    ChangedLot(AmendmentId),
    /// The same, for samples that were never a settled part of its past: those of a lot that had no
    /// end, or of a file that came after the change.
    AvoidedLot(AmendmentId),
    /// A lot says that the bottle was away from the zone in which it was last seen.
    JoinedLot(LotId),
}

/// How surely a sensor speaks for the bottle.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum Role {
    Witness,
    /// It was a witness until its zone's rules changed. It covers no time now, but the harm that
    /// it showed stays certain.
    Counted,
    /// Its samples count as possible harm, and cover no time.
    Suspect(Doubt),
    /// Its samples do not count because of this change, and the buyer is told what they showed.
    SetAside(Change),
}

/// A sensor that bears on the bottle during one period.
#[derive(Debug, Clone, PartialEq)]
pub struct Feed {
    pub sensor: Arc<Sensor>,
    pub place: Place,
    /// The name of the lot or zone.
    pub place_name: Option<Arc<str>>,
    pub period: Period,
    /// Since when the sensor has measured this place. A sample from then on may still hold when
    /// `period` begins.
    pub since: Timestamp,
    pub role: Role,
    /// Whether it is known to go wherever the bottle goes. While such a sensor is a witness, it does
    /// not matter which zone the bottle may have been in.
    pub travels_along: bool,
}

/// What the buyer may have to be told about a change.
#[derive(Debug, Clone, PartialEq)]
pub struct Note {
    pub change: Change,
    pub period: Period,
    pub reason: Option<String>,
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
    pub notes: Vec<Note>,
    /// The parts of its stays in which it was not seen.
    pub unseen: Vec<Period>,
    /// The name and span of each of its lots.
    pub lots: Vec<(Arc<str>, Period)>,
    /// Until this moment, a sighting can change its feeds without changing its stays.
    pub awaits_sightings_until: Option<Timestamp>,
}

/// Equal for two lives and policies that agree up to some moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fingerprint([u8; 16]);

impl Life {
    /// Where the timeline ends when it is judged at `as_of`.
    pub fn end(&self, as_of: Timestamp) -> Timestamp {
        self.left_at.map_or(as_of, |left_at| left_at.min(as_of))
    }

    /// Every stored series that bears on it.
    pub fn series(&self) -> impl Iterator<Item = (SensorId, &Feed)> {
        self.feeds.iter().flat_map(|feed| feed.sensor.series.iter().map(move |id| (*id, feed)))
    }

    /// Whether the sensor is a witness for all of `period`.
    pub(super) fn is_witness(&self, sensor: SensorId, period: Period) -> bool {
        let own = self.feeds.iter().filter(|it| it.sensor.id == sensor && it.role == Role::Witness);
        Periods::from_iter(own.map(|feed| feed.period)).missing_from(period).is_empty()
    }

    /// The longest wait between any of its sensors' samples that counts as watched.
    pub fn max_interval(&self, policy: &Policy) -> Seconds {
        let own = self.feeds.iter().map(|feed| feed.sensor.max_interval(policy));
        own.fold(policy.max_interval.seconds(), Seconds::max)
    }

    /// How far before and after a moment the samples can lie that decide how it counts.
    pub fn context(&self, policy: &Policy) -> Seconds {
        policy.context(self.max_interval(policy))
    }

    /// Sums up whatever bears on the time before `horizon`, and nothing later: a stay that grows
    /// past the horizon, or a later move, leaves it as it was.
    pub fn fingerprint(&self, policy: &Policy, horizon: Timestamp) -> Fingerprint {
        let past = Period { from: Timestamp::MIN, to: horizon };
        let sensor = |sensor: &Sensor| {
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
