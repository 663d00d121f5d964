//! What is known about a bottle, before any conclusion is drawn from it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::domain::exposure::{Note, Sensor, Vouch};
use crate::domain::presence::{Entry, Stay, Visit};
use crate::domain::units::{AmendmentId, ImportId, LotId, Period, Timestamp, ZoneId};

#[derive(Debug, Clone, Default)]
pub struct Facts {
    pub first_seen: Option<Timestamp>,
    /// When it was sold or taken out of stock.
    pub left_at: Option<Timestamp>,
    /// From each time it left the stock to its return, oldest first.
    pub absences: Vec<Period>,
    /// Oldest first.
    pub stays: Vec<Stay>,
    pub visits: Vec<Visit>,
    /// Its log. Only the part during its lots is needed.
    pub sightings: Vec<Entry>,
    /// Its stoppers, and the files that were imported for it.
    pub own: Vec<Assignment>,
    pub lots: Vec<Lot>,
    /// Those of its stays and visits.
    pub zones: Vec<Zone>,
    /// Those for this bottle alone.
    pub vouches: Vec<Vouch>,
    /// Oldest first.
    pub amendments: Vec<Amendment>,
    /// The voids, offsets and undone imports of any of these sensors.
    pub notes: Vec<Note>,
}

/// A time in which a sensor measured a bottle, a lot or a zone.
#[derive(Debug, Clone)]
pub struct Assignment {
    pub sensor: Arc<Sensor>,
    pub period: Period,
    /// Set for a file whose import was undone.
    pub undone_by: Option<ImportId>,
}

#[derive(Debug, Clone)]
pub struct Zone {
    pub id: ZoneId,
    pub name: Arc<str>,
    pub sensors: Vec<Assignment>,
    pub vouches: Vec<Vouch>,
}

#[derive(Debug, Clone)]
pub struct Lot {
    pub id: LotId,
    pub name: Arc<str>,
    pub span: Period,
    /// The earliest of its sensors' samples. Needed only if the span has no start.
    pub first_sample: Option<Timestamp>,
    pub sensors: Vec<Assignment>,
    /// The latest that staff gave when they saved it.
    pub reason: Option<String>,
}

impl Lot {
    pub(super) fn start(&self) -> Option<Timestamp> {
        Some(self.span.from).filter(|at| *at > Timestamp::MIN).or(self.first_sample)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum AmendmentKind {
    /// Staff stated where the bottle was.
    Stay,
    /// It got a new stopper.
    Stopper,
    /// Its mark as a suspected clone was cleared.
    Clone,
    /// It was taken out of a lot, or its lot lost some of its time or a sensor.
    Lot,
}

/// A change that a person made to a bottle's past.
#[derive(Debug, Clone)]
pub struct Amendment {
    pub id: AmendmentId,
    pub kind: AmendmentKind,
    /// The stated time, the lot's former span, or else the moment of the change.
    pub period: Period,
    pub reason: Option<String>,
    pub made_at: Timestamp,
    pub withdrawn_at: Option<Timestamp>,
    /// The lot that was changed.
    pub lot: Option<LotId>,
    /// The sensors that it took from the bottle.
    pub removed: Vec<Assignment>,
    /// The stopper that it gave the bottle, or the sensors that the lot has got since.
    pub added: Vec<Assignment>,
}
