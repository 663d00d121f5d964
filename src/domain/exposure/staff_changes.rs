//! What staff did to a bottle's record that the buyer may have to be told: changes and vouches.

use serde::{Deserialize, Serialize};

use crate::domain::units::{AmendmentId, CorrectionId, ImportId, LotId, Period};

/// An action by staff that changed which samples count for a bottle, or their values.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum StaffChange {
    Void(CorrectionId),
    Offset(CorrectionId),
    UndoneImport(ImportId),
    StatedStay(AmendmentId),
    NewStopper(AmendmentId),
    ClearedClone(AmendmentId),
    /// The bottle was taken out of a lot, or the lot lost some of its time or a sensor.
    ChangedLot(AmendmentId),
    /// Like `ChangedLot`, but for samples that were never firmly part of the bottle's record: those
    /// of a lot that had no end, or of a file that came after the change. It is disclosed only if
    /// the samples show harm.
    AvoidedLot(AmendmentId),
    /// A lot says that the bottle was away from the zone in which it was last seen.
    JoinedLot(LotId),
}

/// The period and the reason of a change, from which its disclosure is written.
#[derive(Debug, Clone, PartialEq)]
pub struct ChangeNote {
    pub change: StaffChange,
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
