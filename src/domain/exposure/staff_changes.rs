//! x

use serde::{Deserialize, Serialize};

use crate::domain::units::{AmendmentId, CorrectionId, ImportId, LotId, Period};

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
