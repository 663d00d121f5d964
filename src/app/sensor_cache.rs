//! Remembers which sensor each EPC names, since looking that up costs as much as storing a sample.
//!
//! It holds only what has been committed, and only while the [`TagsVersion`] stays the same.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::domain::known_tags::KnownTag;
use crate::domain::reports::TagRef;
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::SensorId;
use crate::store::tags::TagsVersion;

/// This many take 17 MB. Any more are looked up each time.
const MAX_TAGS: usize = 220_000;

#[derive(Debug, Default)]
pub struct SensorCache(Mutex<CachedSensors>);

#[derive(Debug, Default)]
pub struct CachedSensors {
    version: TagsVersion,
    /// Each EPC's sensor, and the chip that it is bound to.
    tags: foldhash::HashMap<Epc, (SensorId, Option<Tid>)>,
}

impl SensorCache {
    /// What is cached under this version. Whatever was cached under another is dropped.
    pub fn at(&self, version: &TagsVersion) -> MutexGuard<'_, CachedSensors> {
        let mut cached = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if cached.version != *version {
            *cached = CachedSensors { version: version.clone(), ..CachedSensors::default() };
        }
        cached
    }
}

impl CachedSensors {
    /// `None` if the database must be asked, as for any chip that might be a clone.
    pub fn sensor(&self, TagRef { epc, tid }: &TagRef) -> Option<SensorId> {
        let (sensor, bound) = self.tags.get(epc)?;
        (tid.is_none() || tid == bound).then_some(*sensor)
    }

    /// `tag` must have been read after the version was, and its transaction must have committed.
    pub fn insert(&mut self, tag: &KnownTag) {
        if self.tags.len() < MAX_TAGS {
            self.tags.insert(tag.epc.clone(), (tag.sensor, tag.tid.clone()));
        }
    }
}
