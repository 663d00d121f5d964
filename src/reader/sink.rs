//! What a reader's task hands on, and what it needs back. This is the whole boundary between the
//! radio side and storage.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::tag::{Epc, Tid};
use crate::units::{Sample, Temperature, Timestamp};

/// An antenna port, counted from 1 on every kind of reader.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Antenna(pub u16);

/// Signal strength as the reader gave it: dBm over LLRP, and of no known unit from Alien readers.
/// Larger is stronger, and only values from one reader can be compared.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Rssi(pub f32);

/// The outcome of one poll.
#[derive(Debug, Clone, PartialEq)]
pub struct Round {
    /// By our clock.
    pub at: Timestamp,
    /// The antennas whose silence about a tag means something: those that took part, and are not
    /// known to be disconnected. Empty if the reader lost reports.
    pub working: Vec<Antenna>,
    /// At most one for each tag and antenna. Tags with a factory EPC are left out.
    pub heard: Vec<Heard>,
    /// What was read from tags' memory. At most one for each EPC and TID.
    pub readings: Vec<TagReading>,
}

/// A tag that answered an inventory.
#[derive(Debug, Clone, PartialEq)]
pub struct Heard {
    pub epc: Epc,
    /// The chip last confirmed under this EPC at this reader, if any.
    pub tid: Option<Tid>,
    pub antenna: Antenna,
    pub rssi: Option<Rssi>,
}

/// One physical chip.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    pub epc: Epc,
    /// Confirmed by a second read.
    pub tid: Tid,
    /// Such as `em4325`, or the name of a configured layout. `None` for a chip we do not know.
    pub chip: Option<String>,
    /// Whether it goes on measuring away from a reader.
    pub is_logger: bool,
}

/// What one chip's memory said. Everything here is known to come from `identity`.
#[derive(Debug, Clone, PartialEq)]
pub struct TagReading {
    pub identity: Identity,
    /// A valid measurement made during this round.
    pub temperature: Option<Temperature>,
    /// `None` if its condition was not looked at, and empty if all is well.
    pub conditions: Option<Vec<Condition>>,
}

/// Something about a tag that staff should know.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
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
    pub clock_offset: crate::units::Seconds,
    /// The index of the first sample not yet stored.
    pub next: u32,
}

/// Part of a logger's memory, with the position to store together with it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LogChunk {
    pub identity: Identity,
    pub samples: Vec<Sample>,
    pub position: LogPosition,
}

/// Storage could not be reached. The task carries on polling, and asks again later.
#[derive(Debug, thiserror::Error)]
#[error("storage is unavailable")]
pub struct Unavailable;

/// Where one reader's task sends what it learns. Every call returns within a few seconds.
pub trait Sink: Send + Sync + 'static {
    /// Takes the outcome of a poll.
    fn deliver(&self, round: Round) -> impl Future<Output = ()> + Send;

    /// The stored positions of these loggers. One that was never downloaded is left out.
    fn log_positions(
        &self,
        loggers: &[Identity],
    ) -> impl Future<Output = Result<HashMap<Tid, LogPosition>, Unavailable>> + Send;

    /// Returns `Ok` only once the samples and the position are committed.
    fn commit_log(&self, chunk: LogChunk) -> impl Future<Output = Result<(), Unavailable>> + Send;
}
