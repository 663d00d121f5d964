//! The stored facts about a bottle, before any conclusion is drawn from them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::domain::exposure::{ChangeNote, SensorAssignment, Vouch};
use crate::domain::presence::{SightingEntry, Stay, Visit};
use crate::domain::units::{AmendmentId, LotId, Period, Timestamp, ZoneId};

#[derive(Debug, Clone, Default)]
pub struct Facts {
    pub first_seen: Option<Timestamp>,
    /// When the bottle was sold or taken out of stock.
    pub left_at: Option<Timestamp>,
    /// Each time from the bottle leaving the stock to its return, oldest first.
    pub absences: Vec<Period>,
    /// Oldest first.
    pub stays: Vec<Stay>,
    pub visits: Vec<Visit>,
    /// The bottle's log. Only the entries during its lots are needed.
    pub sightings: Vec<SightingEntry>,
    /// The bottle's own sensors: its stoppers, and the files that were imported for it.
    pub own: Vec<SensorAssignment>,
    pub lots: Vec<LotFacts>,
    /// The zones that `stays` and `visits` refer to.
    pub zones: Vec<ZoneFacts>,
    /// The vouches for this bottle alone. A zone's vouches are in `zones`.
    pub vouches: Vec<Vouch>,
    /// Oldest first.
    pub amendments: Vec<AmendmentFacts>,
    /// The voids, offsets and undone imports of any of these sensors.
    pub notes: Vec<ChangeNote>,
}

#[derive(Debug, Clone)]
pub struct ZoneFacts {
    pub id: ZoneId,
    pub name: Arc<str>,
    pub sensors: Arc<[SensorAssignment]>,
    pub vouches: Vec<Vouch>,
}

#[derive(Debug, Clone)]
pub struct LotFacts {
    pub id: LotId,
    pub name: Arc<str>,
    pub span: Period,
    /// The time of the earliest sample of the lot's sensors. Needed only if `span` has no start.
    pub first_sample: Option<Timestamp>,
    pub sensors: Vec<SensorAssignment>,
    /// The latest reason that staff gave when they saved the lot.
    pub reason: Option<String>,
}

impl LotFacts {
    /// The start of the lot's span or, if it has none, the time of its first sample.
    pub(super) fn start(&self) -> Option<Timestamp> {
        Some(self.span.from).filter(|at| *at > Timestamp::MIN).or(self.first_sample)
    }
}

/// The kind of change that staff made to a bottle's record.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AmendmentKind {
    /// Staff stated where the bottle was.
    Stay,
    /// The bottle got a new stopper.
    Stopper,
    /// The bottle's mark as a suspected clone was cleared.
    Clone,
    /// The bottle was taken out of a lot, or its lot lost some of its time or a sensor.
    Lot,
}

/// A change that a person made to a bottle's past.
#[derive(Debug, Clone)]
pub struct AmendmentFacts {
    pub id: AmendmentId,
    pub kind: AmendmentKind,
    /// For a stay, the stated time. For a lot, its span before the change. Otherwise, the moment of
    /// the change.
    pub period: Period,
    pub reason: Option<String>,
    pub made_at: Timestamp,
    pub withdrawn_at: Option<Timestamp>,
    /// The lot that was changed.
    pub lot: Option<LotId>,
    /// The sensors that the change took from the bottle.
    pub removed: Vec<SensorAssignment>,
    /// The stopper that the change gave the bottle, or the sensors that the lot has gained since.
    pub added: Vec<SensorAssignment>,
}
