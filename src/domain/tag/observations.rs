//! What readers learn about a tag and storage keeps.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Epc, Tid};
use crate::domain::units::{Seconds, Timestamp};

/// An antenna port, counted from 1 on every kind of reader.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
pub struct Antenna(pub u16);

/// Signal strength as the reader gave it: dBm over LLRP, and of no known unit from Alien readers.
/// Larger is stronger, and only values from one reader can be compared.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Rssi(pub f32);

/// One physical chip.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Identity {
    pub epc: Epc,
    /// Confirmed by a second read.
    pub tid: Tid,
    /// Such as `em4325`, or the name of a configured layout. `None` for a chip we do not know.
    pub chip: Option<String>,
    /// Whether it goes on measuring away from a reader.
    pub is_logger: bool,
}

/// Something about a tag that staff should know.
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
    /// Armed again since we last saw it, so samples that we had not downloaded are gone.
    Rearmed,
    /// Its clock was off by more than 5 minutes, and its samples' times were corrected.
    ClockCorrected,
    /// Its log is kept in a form from which times cannot be worked out.
    LogUnreadable,
    BadCalibration,
    PowerTooLow,
    PowerTooHigh,
}

/// How far a logger's memory has been stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogPosition {
    /// By the tag's own clock. With the TID, it names one run of the logger.
    pub armed_at: Timestamp,
    /// Added to every time of this run.
    pub clock_offset: Seconds,
    /// The index of the first sample not yet stored.
    pub next: u32,
}
