//! The results that a reader's task delivers, and what it asks of storage. This is the whole
//! interface between the RFID code and storage.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

pub use crate::domain::tag::{Antenna, Condition, Identity, LogPosition, Rssi};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{Sample, Temperature, Timestamp};

/// The result of one poll.
#[derive(Debug, Clone, PartialEq)]
pub struct PollResult {
    /// When the inventory ended, by our clock.
    pub at: Timestamp,
    /// The antennas that took part and are not known to be disconnected. A tag that they did not
    /// hear can be taken to be absent from them. Empty if the reader lost reports.
    pub working: Vec<Antenna>,
    /// The tags that answered, with at most one entry for each tag and antenna. Tags with a factory
    /// EPC are left out.
    pub heard: Vec<HeardTag>,
    /// What was read from tags' memory. At most one for each EPC and TID.
    pub readings: Vec<TagReading>,
}

/// A tag that answered an inventory.
#[derive(Debug, Clone, PartialEq)]
pub struct HeardTag {
    pub epc: Epc,
    /// The chip last confirmed under this EPC at this reader, if any. Unless `tid_check` is
    /// `Confirmed`, another chip may have taken its place since.
    pub tid: Option<Tid>,
    pub tid_check: TidCheck,
    /// Since the tag arrived, its chip has not yet been asked for a temperature, or for the rest of
    /// its log.
    pub is_read_pending: bool,
    pub antenna: Antenna,
    pub rssi: Option<Rssi>,
}

/// How the latest attempt to read a tag's TID ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TidCheck {
    /// There has been no attempt since the tag arrived.
    Pending,
    Confirmed,
    Failed,
    /// This reader cannot read tags' memory.
    Unsupported,
}

/// What one chip's memory said. Everything here is known to come from `identity`.
#[derive(Debug, Clone, PartialEq)]
pub struct TagReading {
    pub identity: Identity,
    /// A valid measurement made during this poll.
    pub temperature: Option<Temperature>,
    /// `None` if the chip's condition was not checked, and empty if all is well.
    pub conditions: Option<Vec<Condition>>,
}

/// Samples from a logger, with the download position that must be stored together with them.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct LogChunk {
    pub identity: Identity,
    pub samples: Vec<Sample>,
    pub position: LogPosition,
}

/// Storage could not be reached. The task carries on polling, and asks again later.
#[derive(Debug, thiserror::Error)]
#[error("storage is unavailable")]
pub struct StorageUnavailable;

/// Where one reader's task sends what it learns. Every call returns within a few seconds.
pub trait ReaderOutput: Send + Sync + 'static {
    /// Whether this antenna is at a till, where every poll checks each tag's TID.
    fn is_till(&self, _antenna: Antenna) -> bool {
        false
    }

    /// Receives the result of a poll.
    fn deliver(&self, poll: PollResult) -> impl Future<Output = ()> + Send;

    /// The stored positions of these loggers. One that was never downloaded is left out.
    fn log_positions(
        &self,
        loggers: &[Identity],
    ) -> impl Future<Output = Result<HashMap<Tid, LogPosition>, StorageUnavailable>> + Send;

    /// Returns `Ok` only once the samples and the position are committed.
    fn commit_log(
        &self,
        chunk: LogChunk,
    ) -> impl Future<Output = Result<(), StorageUnavailable>> + Send;
}
