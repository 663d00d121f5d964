//! Which zone each of a reader's antennas is in, and what ingest needs to know about that zone.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::domain::presence::{Presence, ZoneSettings};
use crate::domain::tag::Antenna;
use crate::domain::units::{Name, Seconds};
use crate::rfid::reader::ReaderSettings;

/// The [`ReaderPlacement::max_delay`] of an antenna in no zone.
const MAX_DELAY_WITHOUT_ZONE: Seconds = Seconds::minutes(5);

/// Where one reader's antennas are.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct ReaderPlacement {
    pub reader: String,
    pub poll_interval: Duration,
    /// The zone of every antenna that `antennas` does not name.
    pub zone: Option<AntennaZone>,
    pub antennas: BTreeMap<Antenna, AntennaZone>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct AntennaZone {
    pub name: Name,
    pub is_till: bool,
    pub missing_after: Seconds,
}

impl ReaderPlacement {
    pub fn new(reader: &ReaderSettings, zones: &[ZoneSettings]) -> Self {
        let find_zone = |name: &String| {
            let name: Name = name.parse().ok()?;
            let zone = zones.iter().find(|zone| zone.name == name)?;
            let is_till = zone.presence == Some(Presence::Till);
            Some(AntennaZone { name, is_till, missing_after: zone.missing_after.seconds() })
        };
        let antennas = reader.antennas.iter();
        Self {
            reader: reader.name.clone(),
            poll_interval: reader.poll_interval.duration(),
            zone: reader.zone.as_ref().and_then(find_zone),
            antennas: antennas.filter_map(|(port, zone)| Some((*port, find_zone(zone)?))).collect(),
        }
    }

    pub fn zone_of(&self, antenna: Antenna) -> Option<&AntennaZone> {
        self.antennas.get(&antenna).or(self.zone.as_ref())
    }

    pub fn is_till(&self, antenna: Antenna) -> bool {
        self.zone_of(antenna).is_some_and(|zone| zone.is_till)
    }

    /// The names of the tills that its antennas are at. A name may come more than once.
    pub fn tills(&self) -> impl Iterator<Item = &Name> {
        let zones = self.zone.iter().chain(self.antennas.values());
        zones.filter(|zone| zone.is_till).map(|zone| &zone.name)
    }

    /// The longest that an antenna's sightings may be held back, and its longest pause that is not
    /// an outage. It is well under `missing_after`, so that neither can make a bottle missing.
    pub fn max_delay(&self, antenna: Antenna) -> Seconds {
        let zone = self.zone_of(antenna);
        zone.map_or(MAX_DELAY_WITHOUT_ZONE, |zone| Seconds(zone.missing_after.0 / 4))
    }
}
