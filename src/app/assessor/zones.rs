//! Brings zones' histories up to date: from the cache, then from the stored pages, then from samples.

use std::sync::Arc;

use super::{Assessor, MAX_LOADED, Wanted, size};
use crate::domain::evidence::ZoneFacts;
use crate::domain::exposure::Policy;
use crate::domain::summaries::{PolicyDigest, SampleSource, ZoneHistory, ZonePage, ZoneSubject};
use crate::domain::units::{Seconds, SensorId, Timestamp, ZoneId};
use crate::store::series::{self, LoadedSeries};
use crate::store::{Connection, Result, Transaction, facts, zone_summaries, zones};

/// Replaying this many pages is quicker than looking for them among the stored ones.
const MAX_PAGES_REPLAYED_FIRST: usize = 2;

impl Assessor {
    /// A zone's history as it is at the heads of `loaded`.
    pub(super) async fn history_at(
        &self,
        conn: &mut Connection,
        zone: &ZoneSubject<'_>,
        loaded: &mut LoadedSeries,
    ) -> Result<Arc<ZoneHistory>> {
        let cached = |loaded: &LoadedSeries| {
            let mut all = self.cache.histories(zone.zone).into_iter();
            all.find(|history| history.is_current(zone, &loaded.heads))
        };
        if let Some(history) = cached(loaded) {
            return Ok(history);
        }
        let _lock = self.cache.update_lock(zone.zone).lock_owned().await;
        if let Some(history) = cached(loaded) {
            return Ok(history);
        }
        let history = self.work_out(conn, zone).await?;
        self.cache.insert(zone.zone, history.clone(), false);
        if history.is_current(zone, &loaded.heads) {
            return Ok(history);
        }
        // Samples have come since `loaded`, so only the part that they do not touch can be used.
        let part = ZoneHistory::new(zone, history.pages(), loaded)?;
        loaded.take_missing();
        Ok(Arc::new(part))
    }

    /// Works out the histories of a sensor's zones as they will be once `tx` has committed a
    /// correction of it. Nobody then has to wait while years of samples are added up again.
    pub async fn prepare_zones_of(&self, tx: &mut Transaction<'_>, sensor: SensorId) -> Result<()> {
        let ids = zones::of_sensor(tx, sensor).await?;
        for facts in facts::of_zones(tx, &ids).await? {
            for zone in self.subjects_in_use(&facts) {
                let history = self.work_out(tx, &zone).await?;
                // If `tx` does not commit, these are out of date and so are not used.
                self.store(tx, facts.id, &history, true).await?;
                self.cache.insert(facts.id, history, true);
            }
        }
        Ok(())
    }

    /// Brings every zone's history up to date and stores it, so that no request has to.
    pub async fn update_zones(&self, conn: &mut Connection) -> Result<()> {
        let ids = Vec::from_iter(zones::names(conn).await?.into_iter().map(|zone| zone.id));
        let all = facts::of_zones(conn, &ids).await?;
        for facts in all.into_iter().filter(|zone| !zone.sensors.is_empty()) {
            for zone in self.subjects_in_use(&facts) {
                let heads = Vec::from_iter(zone.series().map(|series| (series, None)));
                let mut loaded = series::load(conn, heads).await?;
                let history = self.history_at(conn, &zone, &mut loaded).await?;
                self.store(conn, facts.id, &history, true).await?;
            }
        }
        let in_use = Vec::from_iter(self.policies.all().map(PolicyDigest::of));
        zone_summaries::keep_only(conn, &in_use).await
    }

    /// Stores the full pages that have been worked out since the last call.
    pub async fn store_new_pages(&self, conn: &mut Connection) -> Result<()> {
        for (zone, history) in self.cache.all() {
            self.store(conn, zone, &history, false).await?;
        }
        Ok(())
    }

    /// Forgets the cached histories. After an outage, the database may be a standby that lacks the
    /// last samples, and the fingerprints cannot tell those from others that take their place.
    pub fn forget_zones(&self) {
        self.cache.clear();
    }

    /// The zone under the default policy, and under each other one that has been needed for it.
    fn subjects_in_use(&self, zone: &ZoneFacts) -> Vec<ZoneSubject<'_>> {
        let cached = self.cache.histories(zone.id);
        let is_cached = |it: &&Policy| cached.iter().any(|c| c.digest() == PolicyDigest::of(it));
        let others = self.policies.all().filter(is_cached);
        let mut subjects: Vec<ZoneSubject> = Vec::new();
        for policy in [self.policies.default_policy()].into_iter().chain(others) {
            let digest = PolicyDigest::of(policy);
            if subjects.iter().all(|it| it.digest() != digest) {
                let now = Timestamp::now();
                subjects.push(ZoneSubject::new(zone.id, &zone.sensors, (policy, digest), now));
            }
        }
        subjects
    }

    /// The zone's history as it now is. It lacks only pages whose samples are damaged.
    async fn work_out(
        &self,
        conn: &mut Connection,
        zone: &ZoneSubject<'_>,
    ) -> Result<Arc<ZoneHistory>> {
        let cached = self.cache.histories(zone.zone);
        let mut known = Vec::from_iter(cached.iter().flat_map(|it| it.pages()).cloned());
        let mut has_stored = false;
        let mut wanted = Wanted::new();
        let mut missing_pages = usize::MAX;
        loop {
            let mut periods = Vec::from_iter(zone.series().map(|series| (series, None)));
            periods.extend(wanted.iter().map(|(series, period)| (*series, Some(*period))));
            let mut loaded = series::load(conn, periods).await?;
            let history =
                tokio::task::block_in_place(|| ZoneHistory::new(zone, &known, &mut loaded))?;
            let missing = loaded.take_missing();
            if missing.is_empty() {
                return Ok(Arc::new(history));
            }
            known.retain(|page| !history.has_page(page.period()));
            known.extend(history.pages().iter().cloned());
            if history.missing_pages() > MAX_PAGES_REPLAYED_FIRST && !has_stored {
                known.extend(zone_summaries::load(conn, zone.zone, zone.digest()).await?);
                has_stored = true;
                continue;
            }
            // What was loaded is still needed, unless it has completed a page.
            if std::mem::replace(&mut missing_pages, history.missing_pages()) > missing_pages {
                wanted.clear();
            }
            let mut total = Seconds::ZERO;
            wanted.extend(missing.into_iter().take_while(|item| {
                let has_room = total < MAX_LOADED;
                total += size(item);
                has_room
            }));
        }
    }

    async fn store(
        &self,
        conn: &mut Connection,
        zone: ZoneId,
        history: &ZoneHistory,
        includes_last_page: bool,
    ) -> Result<()> {
        let is_new = |it: &&Arc<ZonePage>| !it.is_stored() && (includes_last_page || it.is_full());
        let new = Vec::from_iter(history.pages().iter().filter(is_new).cloned());
        zone_summaries::save(conn, zone, &new).await?;
        new.iter().for_each(|page| page.mark_stored());
        Ok(())
    }
}
