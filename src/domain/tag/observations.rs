//! What readers find out about a tag, in the types that the drivers and the store share.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Epc, Tid};
use crate::domain::units::{Seconds, Timestamp};

/// An antenna port, counted from 1 on every kind of reader.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
pub struct Antenna(pub u16);

/// Signal strength as the reader reported it: dBm over LLRP, and an unknown unit from Alien
/// readers. Larger is stronger. Only values from the same reader can be compared.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Rssi(pub f32);

impl Rssi {
    /// Whether it is at least 6 dB stronger. A tag's reply is always far below 0 dBm, so positive
    /// values have no unit. We take them for amplitudes, of which 6 dB is twice as much.
    pub fn is_much_stronger_than(self, other: Self) -> bool {
        if other.0 > 0.0 {
            self.0 >= other.0 * 2.0
        } else {
            other.0 < 0.0 && self.0 >= other.0 + 6.0
        }
    }
}

/// Identifies one physical chip.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Identity {
    pub epc: Epc,
    /// The TID, which a second read has confirmed.
    pub tid: Tid,
    /// The chip's model, such as `em4325`, or the name of a configured layout. `None` for a chip
    /// that we do not know.
    pub chip: Option<String>,
    /// Whether the tag goes on recording temperatures while no reader is near.
    pub is_logger: bool,
}

/// A problem with a tag, or an event in its logger, that staff should know about.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    LowBattery,
    LogNearlyFull,
    LogFull,
    /// A logger that has not been armed, or was stopped.
    NotLogging,
    /// The logger was armed again since we last saw it, so any samples not yet downloaded are lost.
    Rearmed,
    /// The logger's clock was off by more than 5 minutes, and its samples' times were corrected.
    ClockCorrected,
    /// The log is kept in a form from which the samples' times cannot be worked out.
    LogUnreadable,
    BadCalibration,
    PowerTooLow,
    PowerTooHigh,
}

/// How much of a logger's memory has been downloaded and stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogPosition {
    /// When the logger was armed, by its own clock. With the TID, this identifies one logging run.
    pub armed_at: Timestamp,
    /// The correction that is added to the time of every sample of this run.
    pub clock_offset: Seconds,
    /// The index of the first sample not yet stored.
    pub next: u32,
}
