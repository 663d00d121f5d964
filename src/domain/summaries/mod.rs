//! Adds up and charts a timeline without reading all of its samples. The result always equals that
//! of the plain replay in `exposure`.
//!
//! A timeline is cut into UTC days, and each day's [`Section`] comes from the cheapest place:
//!
//! 1. While a bottle stays in a zone, its days are the zone's. A [`ZoneHistory`] has those, added up
//!    once for all bottles.
//! 2. The bottle's *near* sensors, its stopper's and its lots', are added up alone, and combined with
//!    the zone's day if neither can change how the other counts.
//! 3. Any other day, such as that of a move, is replayed from all its samples.
//!
//! What took samples to work out is kept in the bottle's [`Checkpoint`]. Nobody has to remember to
//! discard anything: each saved section has a fingerprint of what it was worked out from, which is
//! checked before every use.
//!
//! Nothing here does I/O. An attempt that lacks samples tells its [`SampleSource`] all that it lacks,
//! and is made again once those are loaded.

mod chart;
mod checkpoint;
mod excerpt;
mod fingerprint;
#[cfg(test)]
mod memory_store;
mod phase;
mod section;
mod sources;
mod subject;
#[cfg(test)]
mod tests;
mod totals;
mod zone;

pub use checkpoint::Checkpoint;
#[cfg(test)]
pub use memory_store::MemoryStore;
pub use section::PolicyDigest;
pub use subject::{Context, Subject};
pub use totals::AddedUp;
pub use zone::{ZoneHistory, ZonePage, ZoneSubject};

use super::exposure::Mismatch;
use super::units::{Period, Sample, Seconds, SensorId, Timestamp};
use super::verdicts::series_head::SeriesHeads;

const DAY: Seconds = Seconds::days(1);
/// Days are grouped into pages of this length, which are stored, checked and added as one.
const PAGE: Seconds = Seconds::days(32);
/// Samples and sightings are seldom later than this, so sums that are this old will probably last.
const MIN_AGE: Seconds = Seconds::hours(1);
/// Raise it whenever a section changes its layout or its arithmetic. What was saved under any other
/// version is passed over, and worked out again from the samples.
const VERSION: u8 = 3;

/// The stored samples, all as they were at one moment.
pub trait SampleSource {
    fn heads(&self) -> &SeriesHeads;

    /// The samples of a series in `period`, oldest first.
    fn samples_in(&mut self, series: SensorId, period: Period) -> Result<Vec<Sample>>;

    /// What it was asked for since the last call, and did not have.
    fn take_missing(&mut self) -> Vec<(SensorId, Period)>;
}

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The source has noted which.
    #[error("some samples are not loaded")]
    NotLoaded,
    #[error("{0}")]
    Unreadable(String),
    #[error(transparent)]
    Mismatch(#[from] Mismatch),
}

/// Turns [`Error::NotLoaded`] into `None`, so that an attempt can go on to find what else it lacks.
fn if_loaded<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::NotLoaded) => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// How far zones' summaries reach at `now`. The time after it is replayed for each bottle.
pub fn horizon(now: Timestamp) -> Timestamp {
    (now - MIN_AGE).floor(Seconds::hours(1))
}

fn encode(value: &impl serde::Serialize) -> Vec<u8> {
    postcard::to_extend(value, vec![VERSION]).expect("plain data always serialises")
}

fn decode<T: serde::de::DeserializeOwned>(data: &[u8]) -> Option<T> {
    postcard::from_bytes(data.strip_prefix(&[VERSION])?).ok()
}
