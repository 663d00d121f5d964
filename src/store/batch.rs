//! Whatever readers and clients have observed, stored in one transaction.
//!
//! Recording a batch twice is the same as recording it once, so a writer in doubt just tries again.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::antennas::{self, AntennaReport, Port};
use super::stays::{self, Seen};
use super::tags::{self, ChipReport, Tags};
use super::tills::{self, TillReport};
use super::zones::{self, Zones};
use super::{Connection, Db, Result, series};
use crate::exposure::Policies;
use crate::presence::Evidence;
use crate::tag::{Epc, LogPosition, Tid};
use crate::units::{AntennaId, Name, Sample, Timestamp};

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
    pub zone: Option<Name>,
    /// `None` if it did not come from one of our readers.
    pub antenna: Option<Port>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Returns once all of it is committed.
    pub async fn record(&self, db: &Db, policies: &Policies) -> Result<()> {
        let mut attempt = 1;
        loop {
            let mut tx = db.begin().await?;
            match self.record_in(&mut tx, policies).await {
                Err(error) if error.is_deadlock() && attempt < ATTEMPTS => attempt += 1,
                Err(error) => return Err(error),
                Ok(()) => return Ok(tx.commit().await?),
            }
        }
    }

    async fn record_in(&self, conn: &mut Connection, policies: &Policies) -> Result<()> {
        let zones = zones::ensure(conn, &self.zone_names()).await?;
        let mut tags = tags::resolve(conn, self.epcs()).await?;
        tags.identify(conn, &self.chips).await?;
        let samples = self.samples_by_sensor(conn, &tags, &zones).await?;
        series::append(conn, samples, policies).await?;
        tags::save_log_positions(conn, &self.log_positions).await?;
        let antennas = antennas::report(conn, &self.antennas, &self.ports()).await?;
        stays::see(conn, self.sightings_by_bottle(&tags, &zones, &antennas)).await?;
        tills::report(conn, &self.tills, &zones).await
    }

    fn zone_names(&self) -> Vec<&Name> {
        let measured = self.samples.iter().filter_map(|(origin, _)| match origin {
            Origin::Thermometer { zone, .. } => Some(zone),
            Origin::Tag(_) => None,
        });
        let seen = self.sightings.iter().filter_map(|sighting| sighting.zone.as_ref());
        distinct(measured.chain(seen).chain(self.tills.iter().map(|till| &till.zone)))
    }

    fn epcs(&self) -> Vec<&Epc> {
        let measured = self.samples.iter().filter_map(|(origin, _)| match origin {
            Origin::Tag(tag) => Some(&tag.epc),
            Origin::Thermometer { .. } => None,
        });
        let seen = self.sightings.iter().map(|sighting| &sighting.tag.epc);
        distinct(measured.chain(seen).chain(self.chips.iter().map(|chip| &chip.identity.epc)))
    }

    fn ports(&self) -> Vec<&Port> {
        let heard = self.sightings.iter().filter_map(|sighting| sighting.antenna.as_ref());
        distinct(heard.chain(self.antennas.iter().map(|report| &report.port)))
    }

    async fn samples_by_sensor(
        &self,
        conn: &mut Connection,
        tags: &Tags,
        zones: &Zones,
    ) -> Result<series::Incoming> {
        let mut by_sensor = series::Incoming::new();
        for (origin, samples) in &self.samples {
            let sensor = match origin {
                Origin::Tag(tag) => tags.sensor(tag),
                Origin::Thermometer { zone, name } => Some(
                    zones::thermometer(conn, zones[zone].id, name.as_ref().unwrap_or(zone)).await?,
                ),
            };
            if let Some(sensor) = sensor {
                by_sensor.entry(sensor).or_default().extend(samples);
            }
        }
        Ok(by_sensor)
    }

    fn sightings_by_bottle(
        &self,
        tags: &Tags,
        zones: &Zones,
        antennas: &HashMap<Port, AntennaId>,
    ) -> Vec<Seen> {
        let seen = |SightingReport { tag, at, zone, antenna }: &SightingReport| {
            let evidence = antenna
                .as_ref()
                .map_or(Evidence::Passing, |port| Evidence::Watching(antennas[port]));
            let stay = zone.as_ref().and_then(|zone| zones[zone].sighting(*at, evidence));
            Some(Seen { bottle: tags.bottle(tag, *at)?, at: *at, stay })
        };
        self.sightings.iter().filter_map(seen).collect()
    }
}

/// In order, so that rows are always locked in the same order.
fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}
