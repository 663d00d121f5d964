//! A simulated cellar: where each bottle is and how warm, at any moment.
//!
//! [`Cellar`] is a pure function of its scenario and the time since the epoch. So the history that
//! [`Cellar::fill`] posts agrees with what the [`SimulatedReaders`] report afterwards.

mod client;
mod climate;
mod fill;
mod history;
mod rack;
mod readers;
mod scenario;
mod schedule;
mod stateless_rng;
mod tags;
#[cfg(test)]
mod tests;

use std::collections::HashSet;

use anyhow::{Context, ensure};

use crate::domain::tag::{Epc, Gtin, encode_sgtin};
use crate::domain::units::{Interval, Seconds, Temperature};
pub use client::ApiClient;
use climate::Climate;
pub use readers::SimulatedReaders;
pub use scenario::Scenario;
use scenario::{Batch, Sensor};
use schedule::ScenarioTime;
use stateless_rng::StatelessRng;

/// The GTIN of bottles for which the scenario names no wine. GS1 keeps the prefix 952 for examples.
const UNNAMED_GTIN: &str = "9521300999999";
const COMPANY_DIGITS: usize = 7;

#[derive(Debug)]
pub struct Cellar {
    pub scenario: Scenario,
    bottles: Vec<SimulatedBottle>,
}

#[derive(Debug)]
struct SimulatedBottle {
    epc: Epc,
    batch: usize,
    arrived: ScenarioTime,
}

impl Cellar {
    pub fn new(scenario: Scenario) -> anyhow::Result<Self> {
        let mut cellar = Self { scenario, bottles: Vec::new() };
        for batch in 0..cellar.scenario.bottles.len() {
            cellar
                .add_bottles(batch)
                .with_context(|| format!("in [[bottles]] number {}", batch + 1))?;
        }
        let sensors = cellar.scenario.sensors.iter().map(|sensor| &sensor.epc);
        let mut seen = HashSet::new();
        for epc in sensors.chain(cellar.genuine_bottles().map(|bottle| &bottle.epc)) {
            ensure!(seen.insert(epc), "two tags have the EPC {epc}, and neither is `counterfeit`");
            let size = epc.bytes().len();
            ensure!(size % 2 == 0 && size <= 62, "the EPC {epc} is not 1 to 31 whole words");
        }
        Ok(cellar)
    }

    fn add_bottles(&mut self, index: usize) -> anyhow::Result<()> {
        let Scenario { bottles, wines, lots, .. } = &self.scenario;
        let batch = &bottles[index];
        let wine = (batch.wine.as_ref())
            .map(|name| wines.get(name).with_context(|| format!("[wines] has no {name:?}")))
            .transpose()?;
        let lot = (batch.lot.as_ref())
            .map(|name| lots.get(name).with_context(|| format!("[lots] has no {name:?}")))
            .transpose()?;
        let gtin: Gtin = wine.map_or_else(|| UNNAMED_GTIN.parse(), |wine| Ok(wine.gtin))?;
        let arrived = batch.arrived.or(lot.map(|lot| lot.to)).unwrap_or(self.opened_at());
        for number in 0..batch.count {
            let serial = (self.bottles.len() + 1).to_string();
            let epc = match &batch.epc {
                Some(first) => count_up(first, number).context("its EPCs run out")?,
                None => encode_sgtin(gtin, COMPANY_DIGITS, &serial)?,
            };
            self.bottles.push(SimulatedBottle { epc, batch: index, arrived });
        }
        Ok(())
    }

    fn opened_at(&self) -> ScenarioTime {
        ScenarioTime(Seconds::ZERO - self.scenario.history.map_or(Seconds::ZERO, Interval::seconds))
    }

    fn genuine_bottles(&self) -> impl Iterator<Item = &SimulatedBottle> {
        self.bottles.iter().filter(|bottle| !self.batch(bottle).counterfeit)
    }

    fn batch(&self, bottle: &SimulatedBottle) -> &Batch {
        &self.scenario.bottles[bottle.batch]
    }

    /// The zone that the bottle is in, or `None` until it arrives. If trips overlap, the last one
    /// in the file counts.
    fn zone_of(&self, bottle: &SimulatedBottle, now: ScenarioTime) -> Option<&str> {
        let batch = self.batch(bottle);
        let trip = batch.trips.iter().rfind(|trip| trip.schedule().is_on(now));
        (now >= bottle.arrived).then_some(trip.map_or(&batch.zone, |trip| &trip.to))
    }

    fn stopper_reading(&self, bottle: &SimulatedBottle, now: ScenarioTime) -> Temperature {
        let zone = self.zone_of(bottle, now).unwrap_or(&self.batch(bottle).zone);
        self.reading(bottle.epc.bytes(), zone, now)
    }

    fn sensor_reading(&self, sensor: &Sensor, now: ScenarioTime) -> Temperature {
        let fault = sensor.faults.iter().find(|fault| (fault.from..fault.to).contains(&now));
        fault.map_or_else(|| self.reading(sensor.epc.bytes(), &sensor.zone, now), |it| it.celsius)
    }

    /// What a device measures in `zone`. `device` is a name that seeds its measurement error.
    fn reading(&self, device: &[u8], zone: &str, now: ScenarioTime) -> Temperature {
        let unlisted = Climate::default();
        self.scenario.zones.get(zone).unwrap_or(&unlisted).reading(self.rng(device), now)
    }

    fn rng(&self, name: impl AsRef<[u8]>) -> StatelessRng {
        StatelessRng(self.scenario.seed).by_name(name)
    }
}

fn count_up(first: &Epc, steps: u32) -> Option<Epc> {
    let mut bytes = first.bytes().to_vec();
    let mut carry = u64::from(steps);
    for byte in bytes.iter_mut().rev() {
        carry += u64::from(*byte);
        *byte = carry as u8;
        carry >>= 8;
    }
    Epc::new(&bytes).filter(|_| carry == 0)
}
