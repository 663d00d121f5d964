//! Stores a batch of what readers and clients have observed, in one transaction.

use std::collections::BTreeMap;
use std::collections::hash_map::{Entry, HashMap};
use std::sync::Arc;

use serde_json::Value;

use super::sensor_cache::SensorCache;
use super::tags::find_or_create;
use crate::domain::exposure::Policies;
use crate::domain::known_tags::KnownTags;
use crate::domain::presence::ZoneRules;
use crate::domain::reports::{Batch, Origin, distinct};
use crate::domain::tag::{LogPosition, Tid};
use crate::domain::units::{BottleId, Name, Sample, SensorId, Timestamp};
use crate::domain::verdicts::cache::ROUTINE_WINDOW;
use crate::domain::whereabouts::NewSightings;
use crate::postgres::Lock;
use crate::store::whereabouts::open_stays;
use crate::store::{
    Db, Result, Transaction, antennas, audit, plans, series, tags, tills, whereabouts, zones,
};

/// How often a batch is tried if it keeps losing races with other transactions.
const MAX_ATTEMPTS: u32 = 5;
/// How many bottles' pasts are in memory at once.
const MAX_BOTTLES_LOADED: usize = 1_000;

/// Samples with the sensor that they belong to, or with what names that sensor.
type SamplesOf<'a, T> = Vec<(T, &'a [Sample])>;

/// Stores batches. Its clones share one cache of sensors.
#[derive(Debug, Clone)]
pub struct Recorder {
    db: Db,
    policies: Arc<Policies>,
    sensors: Arc<SensorCache>,
}

/// An entry for the audit trail, to be committed together with a batch.
#[derive(Debug, Clone)]
pub struct AuditNote<'a> {
    pub actor: &'a str,
    pub action: &'a str,
    pub detail: Value,
}

impl Recorder {
    pub fn new(db: Db, policies: Arc<Policies>) -> Self {
        Self { db, policies, sensors: Arc::default() }
    }

    /// Returns once all of the batch is committed.
    pub async fn record(&self, batch: &Batch) -> Result<()> {
        self.record_with(batch, None).await
    }

    /// The same, and any `note` is committed with it. Unlike the batch, a note is added every time.
    pub async fn record_with(&self, batch: &Batch, note: Option<&AuditNote<'_>>) -> Result<()> {
        let mut attempt = 1;
        loop {
            match self.try_record(batch, note, attempt > 1).await {
                Err(error) if error.is_lost_race() && attempt < MAX_ATTEMPTS => attempt += 1,
                outcome => return outcome,
            }
        }
    }

    /// How far each of these loggers' memories has been stored.
    pub async fn log_positions(&self, tids: &[&Tid]) -> Result<HashMap<Tid, LogPosition>> {
        tags::log_positions(&mut *self.db.acquire().await?, tids).await
    }

    /// Two large batches with the same sensors can deadlock. A retry runs alone, so that it cannot
    /// lose to another batch again.
    async fn try_record(
        &self,
        batch: &Batch,
        note: Option<&AuditNote<'_>>,
        is_retry: bool,
    ) -> Result<()> {
        let mut tx = self.db.begin().await?;
        match is_retry {
            true => Lock::Batches.hold(&mut tx).await?,
            false => Lock::Batches.share(&mut tx).await?,
        }
        let version = tags::version(&mut tx).await?;
        let (mut samples, uncached) = self.find_cached_sensors(batch, &version);
        let uncached_epcs =
            distinct(uncached.iter().filter_map(|(from, _)| Some(&from.tag()?.epc)));

        let zones = zones::find_or_create_all(&mut tx, &batch.zone_names()).await?;
        let mut known = find_or_create(&mut tx, batch.epcs_with(&uncached_epcs)).await?;
        record_chips(&mut tx, batch, &mut known).await?;
        samples.extend(find_sensors(&mut tx, uncached, &known, &zones).await?);
        series::append(&mut tx, samples, &self.policies).await?;
        tags::save_log_positions(&mut tx, &batch.log_positions).await?;
        let outages = antennas::save(&mut tx, &batch.antennas, &batch.ports()).await?;
        let sightings = NewSightings::by_bottle(&batch.sightings, &known, &zones, &outages);
        let others = lengthen_open_stays(&mut tx, sightings).await?;
        record_sightings(&mut tx, &others).await?;
        for till in &batch.tills {
            tills::save(&mut tx, zones[&till.zone].id, till).await?;
        }
        if let Some(AuditNote { actor, action, detail }) = note {
            audit::record(&mut tx, actor, action, detail.clone()).await?;
        }
        tx.commit().await?;

        let mut cached = self.sensors.at(&version);
        uncached_epcs
            .into_iter()
            .filter_map(|epc| known.get(epc))
            .for_each(|tag| cached.insert(tag));
        Ok(())
    }

    /// Splits the batch's samples into those whose sensor is cached, and the rest.
    fn find_cached_sensors<'a>(
        &self,
        batch: &'a Batch,
        version: &tags::TagsVersion,
    ) -> (SamplesOf<'a, SensorId>, SamplesOf<'a, &'a Origin>) {
        let cached = self.sensors.at(version);
        let mut found = Vec::with_capacity(batch.samples.len());
        let mut rest = Vec::new();
        for (origin, samples) in &batch.samples {
            match origin.tag().and_then(|tag| cached.sensor(tag)) {
                Some(sensor) => found.push((sensor, &samples[..])),
                None => rest.push((origin, &samples[..])),
            }
        }
        (found, rest)
    }
}

/// Binds each EPC to the first chip seen under it, and marks it as a suspected clone if another
/// chip answers too.
async fn record_chips(
    tx: &mut Transaction<'_>,
    batch: &Batch,
    known: &mut KnownTags,
) -> Result<()> {
    if !batch.chips.is_empty() {
        // The tags are locked, so that two instances cannot each bind a different chip.
        let epcs: Vec<_> = batch.chips.iter().map(|chip| &chip.identity.epc).collect();
        known.extend(tags::lock(tx, &epcs).await?);
        let chips = known.bind(&batch.chips);
        tags::save_chips(tx, &chips.genuine).await?;
        tags::mark_clones(tx, &chips.clones).await?;
    }
    let mut clones = batch.confirmed_chips();
    clones.retain(|chip| known.is_clone(chip));
    tags::mark_clones(tx, &clones).await
}

/// Makes thermometers that are new, and leaves out a clone's samples.
async fn find_sensors<'a>(
    tx: &mut Transaction<'_>,
    samples: SamplesOf<'a, &Origin>,
    known: &KnownTags,
    zones: &HashMap<Name, ZoneRules>,
) -> Result<SamplesOf<'a, SensorId>> {
    let mut found = Vec::new();
    let mut thermometers = HashMap::new();
    for (origin, own) in samples {
        let sensor = match origin {
            Origin::Tag(tag) => known.sensor(tag),
            Origin::Thermometer { zone, name } => Some(match thermometers.entry(origin) {
                Entry::Occupied(old) => *old.get(),
                Entry::Vacant(new) => {
                    let name = name.as_ref().unwrap_or(zone);
                    *new.insert(zones::thermometer(tx, zones[zone].id, name).await?)
                }
            }),
        };
        found.extend(sensor.map(|sensor| (sensor, own)));
    }
    Ok(found)
}

/// Stores the sightings for which the row of the bottle's present stay is enough, which is nearly all of
/// them. Returns the others. It locks every bottle, so that all are locked in order of id.
async fn lengthen_open_stays(
    tx: &mut Transaction<'_>,
    mut sightings: BTreeMap<BottleId, NewSightings>,
) -> Result<BTreeMap<BottleId, NewSightings>> {
    if sightings.is_empty() {
        return Ok(sightings);
    }
    let ids: Vec<_> = sightings.keys().copied().collect();
    let stays = open_stays::load(tx, &ids).await?;
    let recently = Timestamp::now() - ROUTINE_WINDOW;
    let mut lengthened = Vec::with_capacity(stays.len());
    for mut stay in stays {
        if let Some(impact) = stay.lengthen(&sightings[&stay.bottle], recently) {
            sightings.remove(&stay.bottle);
            lengthened.push((stay, impact));
        }
    }
    open_stays::save(tx, &lengthened, recently).await?;
    Ok(sightings)
}

/// For a sighting that lengthens the present stay but does not fit into the tail of the log, the last
/// block is enough. Any other has the bottle's whole past loaded and replayed.
async fn record_sightings(
    tx: &mut Transaction<'_>,
    sightings: &BTreeMap<BottleId, NewSightings>,
) -> Result<()> {
    let ids: Vec<_> = sightings.keys().copied().collect();
    for ids in ids.chunks(MAX_BOTTLES_LOADED) {
        // Each chunk of new bottles adds as many stays.
        plans::prepare_for(tx, ids.len()).await?;
        let mut bottles = whereabouts::load_latest(tx, ids).await?;
        let mut to_replay = Vec::new();
        bottles.retain_mut(|bottle| {
            let entries = sightings[&bottle.id].apply_to(bottle);
            let is_lengthened = !entries.is_empty() && bottle.try_lengthen_stay(&entries);
            if !entries.is_empty() && !is_lengthened {
                to_replay.push(bottle.id);
            }
            is_lengthened
        });
        for mut bottle in whereabouts::load(tx, &to_replay).await? {
            let own = &sightings[&bottle.id];
            let entries = [own.apply_to(&mut bottle), own.unwatched_arrivals(&bottle)].concat();
            bottle.add(&entries);
            bottles.push(bottle);
        }
        whereabouts::save(tx, bottles).await?;
    }
    Ok(())
}
