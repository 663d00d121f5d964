//! How a reader is doing, for the API, the pages and the metrics.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::units::Timestamp;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ReaderStatus {
    pub state: ReaderState,
    /// Why it is offline, as a sentence.
    pub error: Option<String>,
    /// When it last heard a tag.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub last_read: Option<Timestamp>,
    pub model: Option<String>,
    /// The ports that are polled and not known to be disconnected, counted from 1.
    pub antennas: Vec<u16>,
    pub counts: ReaderCounts,
    /// What an installer should look at, each with its remedy.
    pub notes: Vec<String>,
}

impl ReaderStatus {
    /// The status to show once the lease of the `instance` that reported this one has lapsed.
    pub fn abandoned_by(self, instance: &str) -> Self {
        let error = format!(
            "The service that polls it, on {instance}, is not running or cannot reach the database."
        );
        Self { state: ReaderState::Offline, error: Some(error), ..self }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReaderState {
    /// Its last poll succeeded.
    Online,
    /// The first attempt is under way.
    #[default]
    Connecting,
    /// The last attempt failed. It stays so while we try again.
    Offline,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ReaderCounts {
    /// Polls since the service started.
    pub rounds: u64,
    /// Those of them in which the reader lost or held back reads.
    pub incomplete_rounds: u64,
    /// Times that a tag was heard in them.
    pub tag_reads: u64,
    /// Tags heard in the last poll.
    pub tags: u64,
    /// Attempts on tags' memory since the service started.
    pub reads: u64,
    /// Those of them that failed. Some always do, and are tried again.
    pub failed_reads: u64,
    /// Measurements dropped since the service started, because the chip had too much or too little power.
    pub out_of_window_reads: u64,
    /// Factory EPCs heard in the last poll. Tags that share one count once.
    pub not_encoded_tags: u64,
}
