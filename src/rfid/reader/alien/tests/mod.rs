//! The driver against the simulated reader, on real sockets and ptys.

mod links;
mod memory;
mod traffic;

use std::sync::Arc;

use tempfile::TempDir;

use super::*;
use crate::domain::tag::Epc;
use crate::domain::units::Temperature;
use crate::rfid::gen2::{Script, Target};
use crate::rfid::reader::ReaderSettings;
use crate::simulator::alien::{Model, Options, Reader};
use crate::simulator::field::{Climate, Field, Tag};

#[derive(Debug, Clone, Copy)]
enum Via {
    Network,
    Adapter,
    Serial,
}

const EVERY_LINK: [Via; 3] = [Via::Network, Via::Adapter, Via::Serial];

/// Not the first, so that every test needs `AntennaSequence` and `ProgAntenna` to be set.
const ANTENNA: Antenna = Antenna(3);

struct Bench {
    reader: Reader,
    field: Field,
    settings: ReaderSettings,
    _folder: TempDir,
}

impl Bench {
    async fn start(via: Via, options: Options, tags: &[Tag]) -> Self {
        let (field, folder) = (Field::default(), tempfile::tempdir().unwrap());
        for tag in tags {
            field.place(tag, &[(ANTENNA, Rssi(-50.0))]);
        }
        let options = Options { login: matches!(via, Via::Network), ..options };
        let reader = match via {
            Via::Serial => Reader::serial(&folder.path().join("tty #0"), field.clone(), options),
            _ => Reader::listen(([127, 0, 0, 1], 0).into(), field.clone(), options).await,
        };
        let reader = reader.unwrap();
        Self { settings: settings(reader.url()), reader, field, _folder: folder }
    }

    async fn connect(&self) -> Alien {
        connect(&self.settings).await.unwrap()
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

fn bottles(count: u32) -> Vec<Tag> {
    (0..count).map(|serial| Tag::g2xm(&epc(serial), serial)).collect()
}

fn climate() -> Climate {
    Arc::new(|_| Temperature::from_celsius(13.0).unwrap())
}

fn by_epc(epc: &Epc, script: impl Into<Script>) -> Access {
    let target = Target { epc: epc.clone(), tid: None };
    Access { target, antenna: ANTENNA, script: script.into() }
}

fn by_tid(epc: &Epc, tag: &Tag, script: impl Into<Script>) -> Access {
    Access { target: Target { epc: epc.clone(), tid: Some(tag.tid()) }, ..by_epc(epc, script) }
}

async fn run(driver: &mut Alien, access: Access) -> Outcome {
    driver.access(&[access]).await.unwrap().remove(0)
}

async fn listed(driver: &mut Alien) -> Vec<Epc> {
    driver.inventory().await.unwrap().tags.into_iter().map(|tag| tag.epc).collect()
}
