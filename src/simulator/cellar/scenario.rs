//! The scenario file, which `docs/simulator.md` describes.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};

use super::climate::Climate;
use super::schedule::{ScenarioTime, Schedule, scheduled};
use crate::domain::tag::{Antenna, Epc, Gtin};
use crate::domain::units::{Interval, Temperature};
use crate::simulator::{alien, llrp};

const BUILT_IN: &str = include_str!("../../../config/scenario.toml");
const MAX_BOTTLES: u64 = 100_000;
/// As on the readers that we simulate.
const MAX_ANTENNAS: usize = 4;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scenario {
    pub seed: u64,
    /// How long before the epoch the cellar opened.
    pub history: Option<Interval>,
    pub readers: Vec<Reader>,
    pub zones: BTreeMap<String, Climate>,
    pub sensors: Vec<Sensor>,
    pub loggers: Vec<Logger>,
    pub lots: BTreeMap<String, Lot>,
    pub wines: BTreeMap<String, Wine>,
    pub bottles: Vec<Batch>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reader {
    pub name: String,
    pub kind: ReaderKind,
    /// The zone that each antenna faces.
    pub antennas: Vec<String>,
    #[serde(default)]
    pub till: bool,
    #[serde(default)]
    pub outages: Vec<Outage>,
    pub llrp: Option<llrp::Options>,
    pub alien: Option<alien::Options>,
}

scheduled! {
    /// The reader falls silent, or one of its antennas is disconnected.
    pub struct Outage {
        pub antenna: Option<Antenna>,
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ReaderKind {
    Llrp,
    Alien,
    #[serde(rename = "alien+serial")]
    AlienSerial,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChipModel {
    #[default]
    G2xm,
    Em4325,
    MagnusS3,
    Opus,
    Rt0005,
}

/// An EM4325 on a zone's rack.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sensor {
    pub epc: Epc,
    pub zone: String,
    #[serde(default)]
    pub faults: Vec<Fault>,
}

/// A time in which a sensor reads `celsius`, whatever the air does.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Fault {
    pub from: ScenarioTime,
    pub to: ScenarioTime,
    pub celsius: Temperature,
    /// If it is given, staff void the fault's samples for this reason.
    pub void_reason: Option<String>,
}

/// A battery logger that hangs in a zone, and whose file staff import.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Logger {
    pub zone: String,
    pub from: ScenarioTime,
    pub to: ScenarioTime,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lot {
    pub from: ScenarioTime,
    pub to: ScenarioTime,
    #[serde(default)]
    pub climate: Climate,
}

/// A wine, with the field names of `POST /wines`.
#[derive(Debug, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Wine {
    pub gtin: Gtin,
    producer: String,
    name: String,
    vintage: Option<u16>,
    style: Option<String>,
    #[serde(default = "standard_size")]
    size_ml: u32,
}

/// Bottles that share a wine and a history.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Batch {
    #[serde(default = "one")]
    pub count: u32,
    pub zone: String,
    #[serde(default)]
    pub chip: ChipModel,
    pub wine: Option<String>,
    /// The EPC of the first bottle. The others count up from it.
    pub epc: Option<Epc>,
    /// These bottles have other TIDs, and may have the EPCs of genuine bottles.
    #[serde(default)]
    pub counterfeit: bool,
    /// These bottles answer an inventory, but every read of their memory fails.
    #[serde(default)]
    pub unreadable: bool,
    pub lot: Option<String>,
    pub arrived: Option<ScenarioTime>,
    #[serde(default)]
    pub trips: Vec<Trip>,
}

scheduled! {
    pub struct Trip {
        pub to: String,
    }
}

fn standard_size() -> u32 {
    750
}

fn one() -> u32 {
    1
}

impl Reader {
    /// For each of its antennas that faces `zone`, whether it works `now`.
    pub fn antennas_in(&self, zone: &str, now: ScenarioTime) -> impl Iterator<Item = bool> {
        let ports = (1..).map(Antenna).zip(&self.antennas).filter(move |(_, its)| *its == zone);
        ports.map(move |(port, _)| !self.has_outage(None, now) && !self.has_outage(Some(port), now))
    }

    /// Whether `antenna` has an outage of its own at `now`. With `None`, whether the whole reader
    /// has one.
    pub fn has_outage(&self, antenna: Option<Antenna>, now: ScenarioTime) -> bool {
        self.outages.iter().any(|outage| outage.antenna == antenna && outage.schedule().is_on(now))
    }

    fn check(&self) -> anyhow::Result<()> {
        let ports = 1..=self.antennas.len();
        let is_llrp = self.kind == ReaderKind::Llrp;
        ensure!(
            (1..=MAX_ANTENNAS).contains(ports.end()),
            "it must have 1 to {MAX_ANTENNAS} antennas"
        );
        ensure!(
            if is_llrp { self.alien.is_none() } else { self.llrp.is_none() },
            "it has options for another kind of reader"
        );
        for Antenna(port) in self.outages.iter().filter_map(|outage| outage.antenna) {
            ensure!(is_llrp, "only an LLRP reader can lose a single antenna");
            ensure!(ports.contains(&port.into()), "it has no antenna {port}");
        }
        Ok(())
    }
}

impl Scenario {
    /// Loads the scenario in `file`, or the demo's if there is no file.
    pub fn load(file: Option<&Path>) -> anyhow::Result<Self> {
        let Some(file) = file else { return BUILT_IN.parse() };
        let read = || std::fs::read_to_string(file)?.parse();
        read().with_context(|| format!("cannot use the scenario {}", file.display()))
    }

    fn check(&self) -> anyhow::Result<()> {
        ensure!(!self.readers.is_empty(), "there are no [[readers]]");
        let mut names = HashSet::new();
        for reader @ Reader { name, .. } in &self.readers {
            ensure!(names.insert(name), "two readers are named {name:?}");
            reader.check().with_context(|| format!("in reader {name:?}"))?;
        }
        for (name, lot) in &self.lots {
            ensure!(lot.from < lot.to, "lot {name:?} must have its `from` before its `to`");
        }
        let faults = self.sensors.iter().flat_map(|sensor| &sensor.faults);
        let mut spans = (faults.map(|fault| fault.from..fault.to))
            .chain(self.loggers.iter().map(|logger| logger.from..logger.to));
        ensure!(
            spans.all(|span| !span.is_empty()),
            "a fault or a logger must have its `from` before its `to`"
        );
        let climates = self.zones.values().chain(self.lots.values().map(|lot| &lot.climate));
        let trips = self.bottles.iter().flat_map(|batch| &batch.trips).map(Trip::schedule);
        let outages = self.readers.iter().flat_map(|reader| &reader.outages).map(Outage::schedule);
        let mut schedules = climates.flat_map(Climate::schedules).chain(trips).chain(outages);
        ensure!(
            schedules.all(Schedule::has_pauses),
            "an episode, trip or outage that has `every` needs a shorter `for`"
        );
        let count: u64 = self.bottles.iter().map(|batch| u64::from(batch.count)).sum();
        ensure!(count <= MAX_BOTTLES, "{count} bottles are more than {MAX_BOTTLES}");
        Ok(())
    }
}

impl FromStr for Scenario {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let scenario: Self = toml::from_str(text)?;
        scenario.check()?;
        Ok(scenario)
    }
}
