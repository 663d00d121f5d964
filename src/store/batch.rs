//! Whatever readers and clients have observed, stored in one transaction.
//!
//! Recording a batch twice is the same as recording it once, so a writer in doubt just tries again.

use std::collections::hash_map::{Entry, HashMap};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::antennas::{self, AntennaReport, Port};
use super::register::Era;
use super::stays;
use super::tags::{self, ChipReport, ChipSeen, Tags};
use super::tills::{self, TillReport};
use super::zones::{self, Zones};
use super::{Connection, Db, Result, audit, series};
use crate::domain::exposure::Policies;
use crate::domain::tag::{Epc, LogPosition, Tid};
use crate::domain::units::{Name, Sample, SensorId, Timestamp};

const ATTEMPTS: u32 = 5;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    pub chips: Vec<ChipReport>,
    /// Each has passed [`Sample::check`].
    pub samples: Vec<(Origin, Vec<Sample>)>,
    pub sightings: Vec<SightingReport>,
    pub antennas: Vec<AntennaReport>,
    pub tills: Vec<TillReport>,
    pub log_positions: Vec<(Tid, LogPosition)>,
}

/// A tag, with the chip that answered for it if that is known.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TagRef {
    pub epc: Epc,
    pub tid: Option<Tid>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Origin {
    Tag(TagRef),
    Thermometer { zone: Name, name: Option<Name> },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SightingReport {
    pub tag: TagRef,
    pub at: Timestamp,
    /// When one of our antennas has heard the tag in this zone without a break since its previous
    /// stored sighting: the time of that sighting.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub since: Option<Timestamp>,
    pub zone: Option<Name>,
    /// `None` if it did not come from one of our readers.
    pub antenna: Option<Port>,
    /// Whether the reader has read `tag.tid` since the tag arrived, and does not just remember it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_tid_confirmed: bool,
}

/// An entry for the audit trail, to be committed together with a batch.
#[derive(Debug, Clone)]
pub struct AuditNote<'a> {
    pub actor: &'a str,
    pub action: &'a str,
    pub detail: Value,
}

impl SightingReport {
    /// One that did not come from one of our readers.
    pub fn passing(tag: TagRef, at: Timestamp, zone: Option<Name>) -> Self {
        Self { tag, at, since: None, zone, antenna: None, is_tid_confirmed: false }
    }
}

impl Origin {
    fn tag(&self) -> Option<&TagRef> {
        if let Self::Tag(tag) = self { Some(tag) } else { None }
    }
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Returns once all of it is committed.
    pub async fn record(&self, db: &Db, policies: &Policies) -> Result<()> {
        self.record_with(db, policies, None).await
    }

    /// The same, and any `note` is committed with it. Unlike the batch, a note is added every time.
    pub async fn record_with(
        &self,
        db: &Db,
        policies: &Policies,
        note: Option<&AuditNote<'_>>,
    ) -> Result<()> {
        let mut attempt = 1;
        loop {
            match self.try_record(db, policies, note).await {
                Err(error) if error.is_lost_race() && attempt < ATTEMPTS => attempt += 1,
                outcome => return outcome,
            }
        }
    }

    async fn try_record(
        &self,
        db: &Db,
        policies: &Policies,
        note: Option<&AuditNote<'_>>,
    ) -> Result<()> {
        let mut tx = db.begin().await?;
        let era = Era::current(&mut tx).await?;
        let (mut samples, mut unplaced) = (Vec::with_capacity(self.samples.len()), Vec::new());
        {
            let known = db.register.during(&era);
            for (origin, own) in &self.samples {
                match origin.tag().and_then(|tag| known.sensor(tag)) {
                    Some(sensor) => samples.push((sensor, &own[..])),
                    None => unplaced.push((origin, &own[..])),
                }
            }
        }
        let measured = distinct(unplaced.iter().filter_map(|(origin, _)| Some(&origin.tag()?.epc)));

        let zones = zones::ensure(&mut tx, &self.zone_names()).await?;
        let mut tags = tags::resolve(&mut tx, self.epcs_with(&measured)).await?;
        tags.identify(&mut tx, &self.chips).await?;
        tags.mark_other_chips(&mut tx, self.confirmed_chips()).await?;
        samples.extend(find_sensors(&mut tx, unplaced, &tags, &zones).await?);
        series::append(&mut tx, samples, policies).await?;
        tags::save_log_positions(&mut tx, &self.log_positions).await?;
        let antennas = antennas::report(&mut tx, &self.antennas, &self.ports()).await?;
        stays::see(&mut tx, &self.sightings, &tags, &zones, &antennas).await?;
        tills::report(&mut tx, &self.tills, &zones).await?;
        if let Some(AuditNote { actor, action, detail }) = note {
            audit::record(&mut tx, actor, action, detail.clone()).await?;
        }
        tx.commit().await?;

        let mut known = db.register.during(&era);
        measured.into_iter().for_each(|epc| tags.teach(&mut known, epc));
        Ok(())
    }

    fn zone_names(&self) -> Vec<&Name> {
        let measured = self.samples.iter().filter_map(|(origin, _)| match origin {
            Origin::Thermometer { zone, .. } => Some(zone),
            Origin::Tag(_) => None,
        });
        let seen = self.sightings.iter().filter_map(|sighting| sighting.zone.as_ref());
        distinct(measured.chain(seen).chain(self.tills.iter().map(|till| &till.zone)))
    }

    fn epcs_with<'a>(&'a self, measured: &[&'a Epc]) -> Vec<&'a Epc> {
        let seen = self.sightings.iter().map(|sighting| &sighting.tag.epc);
        let identified = self.chips.iter().map(|chip| &chip.identity.epc);
        let on_tills = self.tills.iter().flat_map(TillReport::confirmed_chips).map(|chip| chip.epc);
        distinct(measured.iter().copied().chain(seen).chain(identified).chain(on_tills))
    }

    /// The chips that sightings and tills show to be present. `chips` leaves out those that were
    /// reported a short while ago, but staff may have cleared a clone mark since.
    fn confirmed_chips(&self) -> Vec<ChipSeen<'_>> {
        let confirmed = self.sightings.iter().filter(|sighting| sighting.is_tid_confirmed);
        let seen = confirmed.filter_map(|SightingReport { tag, at, .. }| {
            Some(ChipSeen { epc: &tag.epc, tid: tag.tid.as_ref()?, at: *at })
        });
        seen.chain(self.tills.iter().flat_map(TillReport::confirmed_chips)).collect()
    }

    fn ports(&self) -> Vec<&Port> {
        let heard = self.sightings.iter().filter_map(|sighting| sighting.antenna.as_ref());
        distinct(heard.chain(self.antennas.iter().map(|report| &report.port)))
    }
}

/// Leaves out a clone's samples.
async fn find_sensors<'a>(
    conn: &mut Connection,
    samples: Vec<(&Origin, &'a [Sample])>,
    tags: &Tags,
    zones: &Zones,
) -> Result<Vec<(SensorId, &'a [Sample])>> {
    let (mut found, mut thermometers) = (Vec::new(), HashMap::new());
    for (origin, own) in samples {
        let sensor = match origin {
            Origin::Tag(tag) => tags.sensor(tag),
            Origin::Thermometer { zone, name } => Some(match thermometers.entry(origin) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(new) => {
                    let name = name.as_ref().unwrap_or(zone);
                    *new.insert(zones::thermometer(conn, zones[zone].id, name).await?)
                }
            }),
        };
        found.extend(sensor.map(|sensor| (sensor, own)));
    }
    Ok(found)
}

/// In order, so that rows are always locked in the same order.
fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}
