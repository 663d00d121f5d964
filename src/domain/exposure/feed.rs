//! x

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Change, Sensor};
use crate::domain::units::{LotId, Period, Timestamp, ZoneId};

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
