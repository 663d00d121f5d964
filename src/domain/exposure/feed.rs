//! A feed: one sensor counting for one bottle during one period, as a witness, a suspect or not at
//! all.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{CorrectedSensor, StaffChange};
use crate::domain::units::{ImportId, LotId, Period, Timestamp, ZoneId};

/// Where a sensor is, from nearest to the wine to furthest: in the bottle's stopper, with its lot,
/// or in its zone.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Stopper,
    Lot,
    Zone,
}

/// What a sensor measures: the bottle itself, one lot or one zone. Nearer to the wine sorts first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FeedPlace {
    Stopper,
    Lot(LotId),
    Zone(ZoneId),
}

impl FeedPlace {
    pub fn source(self) -> Source {
        match self {
            Self::Stopper => Source::Stopper,
            Self::Lot(_) => Source::Lot,
            Self::Zone(_) => Source::Zone,
        }
    }
}

/// Why a sample is only a suspect: it may show what the wine went through, but that is not certain.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Doubt {
    /// The bottle was last in this zone, and has not been seen since.
    LastZone,
    /// The bottle was unseen, and was next seen in this zone.
    NextZone,
    /// The bottle was heard in this zone, as at a till, but had no stay there.
    Visit,
    /// The bottle had a stay in this zone, but was not seen there while its lot was under way.
    DuringLot,
    /// The bottle has arrived, but its lot has no end, so the logger may no longer be with it.
    OpenLot,
    /// The stopper was on the bottle until staff withdrew its fitting.
    FormerStopper,
    /// The sample lies far from both of its neighbours.
    Spike,
    /// The sample is assumed to have held until its sensor's next one. For a stopper, that next
    /// sample must be beyond the limit too.
    Held,
}

impl Doubt {
    /// Whether this kind of suspect is ignored while a logger that travels with the bottle is a
    /// witness. These suspects only guess at the bottle's zone, which does not matter then.
    pub fn is_overridden_by_logger(self) -> bool {
        matches!(self, Self::LastZone | Self::NextZone | Self::DuringLot)
    }
}

/// How a feed's samples count toward the verdict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub enum FeedRole {
    /// The samples cover time, and can show certain harm.
    Witness,
    /// The sensor was a witness until its zone's rules changed. Its samples no longer cover time,
    /// but the harm that they showed stays certain.
    Counted,
    /// The samples can show only possible harm, and cover no time.
    Suspect(Doubt),
    /// The samples do not count because of this change, but are kept track of for the disclosures.
    SetAside(StaffChange),
}

/// A time in which a sensor measured a bottle, a lot or a zone.
#[derive(Debug, Clone, PartialEq)]
pub struct SensorAssignment {
    pub sensor: Arc<CorrectedSensor>,
    pub period: Period,
    /// Set for a file whose import was undone.
    pub undone_by: Option<ImportId>,
}

impl SensorAssignment {
    /// The feed for as much of `period` as the sensor was assigned. A file whose import was undone is
    /// set aside, whatever the `role`.
    pub fn feed(&self, place: FeedPlace, period: Period, role: FeedRole) -> Option<Feed> {
        let set_aside = |id| FeedRole::SetAside(StaffChange::UndoneImport(id));
        Some(Feed {
            period: period.overlap(self.period)?,
            sensor: self.sensor.clone(),
            place,
            place_name: None,
            since: self.period.from,
            role: self.undone_by.map_or(role, set_aside),
            travels_along: place == FeedPlace::Stopper && self.sensor.is_logger,
        })
    }
}

/// A period in which all of a zone's sensors count for the bottle in one role.
#[derive(Debug, Clone, PartialEq)]
pub struct ZonePeriod {
    pub zone: ZoneId,
    /// Every sensor that the zone has ever had.
    pub sensors: Arc<[SensorAssignment]>,
    pub period: Period,
    pub role: FeedRole,
}

/// One sensor that counts for the bottle during one period, in one role.
#[derive(Debug, Clone, PartialEq)]
pub struct Feed {
    pub sensor: Arc<CorrectedSensor>,
    pub place: FeedPlace,
    /// The name of the lot or zone.
    pub place_name: Option<Arc<str>>,
    pub period: Period,
    /// Since when the sensor has measured this place. A sample taken between then and the start of
    /// `period` may still hold when `period` begins.
    pub since: Timestamp,
    pub role: FeedRole,
    /// Whether the sensor is known to go wherever the bottle goes. While such a sensor is a
    /// witness, the zones in which the bottle may have been do not count as suspects.
    pub travels_along: bool,
}
