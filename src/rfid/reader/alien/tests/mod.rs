//! Tests of the Alien driver against the simulated reader, on real sockets and ptys.

mod connection;
mod memory;
mod settings;
mod traffic;

use std::sync::Arc;

use tempfile::TempDir;

use super::*;
use crate::domain::tag::Epc;
use crate::domain::units::Temperature;
use crate::rfid::gen2::{Script, TargetTag};
use crate::rfid::reader::ReaderSettings;
use crate::simulator::alien::{AlienSimulator, Model, Options};
use crate::simulator::field::{AmbientTemperature, RfField, SimulatedTag};
use crate::testing::when_port_is_free;

#[derive(Debug, Clone, Copy)]
enum TransportKind {
    Network,
    Adapter,
    Serial,
}

const EVERY_TRANSPORT: [TransportKind; 3] =
    [TransportKind::Network, TransportKind::Adapter, TransportKind::Serial];

/// Not the first antenna, so that every test fails unless `AntennaSequence` and `ProgAntenna` are
/// set.
const ANTENNA: Antenna = Antenna(3);

struct Fixture {
    reader: AlienSimulator,
    field: RfField,
    settings: ReaderSettings,
    _folder: TempDir,
}

impl Fixture {
    async fn start(transport: TransportKind, options: Options, tags: &[SimulatedTag]) -> Self {
        let field = RfField::default();
        let folder = tempfile::tempdir().unwrap();
        for tag in tags {
            field.place(tag, &[(ANTENNA, Rssi(-50.0))]);
        }
        let options = Options { login: matches!(transport, TransportKind::Network), ..options };
        let reader = match transport {
            TransportKind::Serial => {
                AlienSimulator::serial(&folder.path().join("tty #0"), field.clone(), options)
            }
            _ => AlienSimulator::listen(([127, 0, 0, 1], 0).into(), field.clone(), options).await,
        };
        let reader = reader.unwrap();
        Self { settings: settings(reader.url()), reader, field, _folder: folder }
    }

    async fn connect(&self) -> AlienDriver {
        when_port_is_free(async || connect(&self.settings).await).await
    }
}

fn settings(url: &str) -> ReaderSettings {
    ReaderSettings::new("rack", url.parse().unwrap())
}

fn model(model: Model) -> Options {
    Options { model, ..Options::default() }
}

fn epc(serial: u32) -> Epc {
    format!("30342E9C2014D2C0{serial:08X}").parse().unwrap()
}

fn bottles(count: u32) -> Vec<SimulatedTag> {
    (0..count).map(|serial| SimulatedTag::g2xm(&epc(serial), serial)).collect()
}

fn ambient() -> AmbientTemperature {
    Arc::new(|_| Temperature::from_celsius(13.0).unwrap())
}

fn by_epc(epc: &Epc, script: impl Into<Script>) -> Access {
    let target = TargetTag { epc: epc.clone(), tid: None };
    Access { target, antenna: ANTENNA, script: script.into() }
}

fn by_tid(epc: &Epc, tag: &SimulatedTag, script: impl Into<Script>) -> Access {
    Access { target: TargetTag { epc: epc.clone(), tid: Some(tag.tid()) }, ..by_epc(epc, script) }
}

async fn run(driver: &mut AlienDriver, access: Access) -> AccessOutcome {
    driver.access(&[access]).await.unwrap().remove(0)
}

async fn listed(driver: &mut AlienDriver) -> Vec<Epc> {
    driver.inventory().await.unwrap().tags.into_iter().map(|tag| tag.epc).collect()
}
