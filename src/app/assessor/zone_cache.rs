//! Keeps zones' histories in memory. They are checked before each use, so nothing need be removed
//! when it goes out of date.

use std::collections::HashMap;
use std::mem;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::domain::summaries::ZoneHistory;
use crate::domain::units::ZoneId;

/// About 60 MB, or ten years of 27 zones. Beyond it, the zone that was used longest ago is dropped.
const MAX_DAYS: usize = 100_000;

#[derive(Debug, Default)]
pub struct ZoneCache(Mutex<HashMap<ZoneId, Entry>>);

#[derive(Debug)]
struct Entry {
    /// Newest first.
    histories: Vec<Arc<ZoneHistory>>,
    /// How many distinct days they have.
    days: usize,
    used_at: Instant,
    update_lock: Arc<tokio::sync::Mutex<()>>,
}

impl ZoneCache {
    /// Under any policy, newest first.
    pub fn histories(&self, zone: ZoneId) -> Vec<Arc<ZoneHistory>> {
        entry(&mut self.zones(), zone).histories.clone()
    }

    pub fn all(&self) -> Vec<(ZoneId, Arc<ZoneHistory>)> {
        let zones = self.zones();
        let all = zones.iter().flat_map(|(id, it)| it.histories.iter().map(|it| (*id, it.clone())));
        all.collect()
    }

    /// Whoever holds it brings the zone's history up to date, and others wait for that.
    pub fn update_lock(&self, zone: ZoneId) -> Arc<tokio::sync::Mutex<()>> {
        entry(&mut self.zones(), zone).update_lock.clone()
    }

    /// If `keeps_previous`, the newest history under the same policy stays beside the new one. That is
    /// for the time in which a correction is prepared but not yet committed.
    pub fn insert(&self, zone: ZoneId, history: Arc<ZoneHistory>, mut keeps_previous: bool) {
        let mut zones = self.zones();
        let own = entry(&mut zones, zone);
        own.histories
            .retain(|it| it.digest() != history.digest() || mem::take(&mut keeps_previous));
        own.histories.insert(0, history);
        let pages = own.histories.iter().flat_map(|history| history.pages());
        own.days = foldhash::HashSet::from_iter(pages.flat_map(|page| page.day_addresses())).len();
        while zones.values().map(|it| it.days).sum::<usize>() > MAX_DAYS {
            let others = zones.iter().filter(|(id, _)| **id != zone);
            let Some((&oldest, _)) = others.min_by_key(|(_, it)| it.used_at) else { break };
            zones.remove(&oldest);
        }
    }

    pub fn clear(&self) {
        self.zones().clear();
    }

    fn zones(&self) -> MutexGuard<'_, HashMap<ZoneId, Entry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn entry(zones: &mut HashMap<ZoneId, Entry>, zone: ZoneId) -> &mut Entry {
    let used_at = Instant::now();
    let new = || Entry { histories: Vec::new(), days: 0, used_at, update_lock: Arc::default() };
    let entry = zones.entry(zone).or_insert_with(new);
    entry.used_at = used_at;
    entry
}
