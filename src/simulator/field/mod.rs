//! Simulated tags, and the radio field in which a simulated reader finds them.
//!
//! A scenario makes [`SimulatedTag`]s and places them in each reader's [`RfField`]. The reader
//! turns an antenna on with [`RfField::energise`], and speaks Gen2 to the tags that wake up.

mod chip;
mod em4325;
mod magnus;
mod opus;
mod rt0005;
mod tag;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use chip::{AmbientTemperature, LoggerRun};
pub use tag::{PoweredTag, SimulatedTag, TagFaults};

use crate::domain::tag::{Antenna, Rssi};

/// The tags within reach of one reader. Clones of this value share the same tags.
#[derive(Clone, Default)]
pub struct RfField(Arc<Mutex<BTreeMap<u64, PlacedTag>>>);

struct PlacedTag {
    tag: SimulatedTag,
    heard_by: Vec<(Antenna, Rssi)>,
}

impl RfField {
    /// Adds a tag or moves it, given the antennas that hear it and how strongly, in dBm. A tag may
    /// be in several fields at once.
    pub fn place(&self, tag: &SimulatedTag, heard_by: &[(Antenna, Rssi)]) {
        lock(&self.0)
            .insert(tag.key(), PlacedTag { tag: tag.clone(), heard_by: heard_by.to_vec() });
    }

    pub fn remove(&self, tag: &SimulatedTag) {
        lock(&self.0).remove(&tag.key());
    }

    /// Turns on one antenna's carrier, until the result is dropped. Gives the tags that it powers,
    /// oldest first.
    pub fn energise(&self, antenna: Antenna) -> Vec<PoweredTag> {
        let powered = |placed: &PlacedTag| {
            let (_, rssi) = placed.heard_by.iter().find(|(port, _)| *port == antenna)?;
            placed.tag.power(*rssi)
        };
        lock(&self.0).values().filter_map(powered).collect()
    }
}

/// Ignores poisoning, since a panic elsewhere leaves nothing half-changed that matters to a
/// simulation.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
