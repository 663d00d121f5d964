//! Simulated tags, and the radio field in which a simulated reader finds them.
//!
//! A scenario makes [`Tag`]s and places them in each reader's [`Field`]. The reader turns an antenna
//! on with [`Field::energise`], and speaks Gen2 to the tags that wake up.

mod chip;
mod em4325;
mod magnus;
mod opus;
mod rt0005;
mod tag;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

pub use chip::{Climate, Logging};
pub use tag::{Faults, Powered, Tag};

use crate::domain::tag::{Antenna, Rssi};

/// The tags within reach of one reader. Clones share them.
#[derive(Clone, Default)]
pub struct Field(Arc<Mutex<BTreeMap<u64, Placed>>>);

struct Placed {
    tag: Tag,
    heard_by: Vec<(Antenna, Rssi)>,
}

impl Field {
    /// Adds a tag or moves it, given the antennas that hear it and how strongly, in dBm. A tag may
    /// be in several fields at once.
    pub fn place(&self, tag: &Tag, heard_by: &[(Antenna, Rssi)]) {
        lock(&self.0).insert(tag.key(), Placed { tag: tag.clone(), heard_by: heard_by.to_vec() });
    }

    pub fn remove(&self, tag: &Tag) {
        lock(&self.0).remove(&tag.key());
    }

    /// Turns on one antenna's carrier, until the result is dropped. Gives the tags that it powers,
    /// oldest first.
    pub fn energise(&self, antenna: Antenna) -> Vec<Powered> {
        let powered = |placed: &Placed| {
            let (_, rssi) = placed.heard_by.iter().find(|(port, _)| *port == antenna)?;
            placed.tag.power(*rssi)
        };
        lock(&self.0).values().filter_map(powered).collect()
    }
}

/// A panic elsewhere leaves nothing here half-changed that matters to a simulation.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
