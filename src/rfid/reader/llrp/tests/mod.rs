//! Tests of the LLRP driver against the simulated reader, over a real socket.

mod access;
mod connection;
mod crowds;
mod inventory;
mod peer;
mod tls;

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::{ConnectionTiming, LlrpDriver};
use crate::domain::tag::Epc;
use crate::domain::units::Interval;
use crate::rfid::gen2::{AccessOutcome, Bank, Operation, Script, TargetTag};
use crate::rfid::reader::output::{Antenna, Rssi};
use crate::rfid::reader::{Access, Driver, DriverError, ReaderSettings};
use crate::simulator::field::{RfField, SimulatedTag};
use crate::simulator::llrp::{LlrpSimulator, Options, Quirk};

/// Generous enough for a machine under load.
const TIMING: ConnectionTiming = ConnectionTiming {
    keepalive_interval: Duration::from_secs(5),
    response_timeout: Duration::from_secs(60),
};

struct Fixture {
    field: RfField,
    reader: LlrpSimulator,
    settings: ReaderSettings,
}

impl Fixture {
    async fn new(options: Options) -> Self {
        let field = RfField::default();
        let listen = (Ipv4Addr::LOCALHOST, 0).into();
        let reader = LlrpSimulator::start(listen, field.clone(), options).await.unwrap();
        Self { field, settings: settings(&reader.url()), reader }
    }

    async fn with(quirks: &[Quirk]) -> Self {
        Self::new(Options { quirks: quirks.iter().copied().collect(), ..Options::default() }).await
    }

    fn place(&self, tag: SimulatedTag, antenna: u16) -> SimulatedTag {
        self.field.place(&tag, &[(Antenna(antenna), Rssi(-50.0))]);
        tag
    }

    /// A tag with the EPC [`epc`]`(serial)`, whose user memory counts up from `serial * 100`.
    fn add(&self, serial: u16, antenna: u16) -> SimulatedTag {
        self.place(counting_tag(&epc(serial), serial), antenna)
    }

    async fn try_connect(&self) -> Result<LlrpDriver, DriverError> {
        LlrpDriver::connect(&self.settings, TIMING).await
    }

    async fn connect(&self) -> LlrpDriver {
        self.try_connect().await.unwrap()
    }
}

fn settings(url: &str) -> ReaderSettings {
    let mut settings = ReaderSettings::new("rack", url.parse().unwrap());
    settings.poll_interval = Interval::from_millis(200);
    settings
}

fn epc(serial: u16) -> Epc {
    format!("3034257BF7194E400000{serial:04X}").parse().unwrap()
}

fn counting_tag(epc: &Epc, serial: u16) -> SimulatedTag {
    let user = (0..100).map(|word| serial.wrapping_mul(100).wrapping_add(word)).collect();
    SimulatedTag::plain(epc, vec![0xE200, 0x6003, 0, serial], user)
}

/// An access by antenna 1.
fn access_to(epc: Epc, script: impl Into<Script>) -> Access {
    Access { target: TargetTag { epc, tid: None }, antenna: Antenna(1), script: script.into() }
}

fn read_user(word: u16, count: u16) -> Operation {
    Operation::read(Bank::User, word, count)
}

async fn run_one(driver: &mut LlrpDriver, access: Access) -> AccessOutcome {
    driver.access(&[access]).await.unwrap().remove(0)
}

/// Each EPC with the antenna that heard it, from an inventory that must be complete.
async fn inventory_of(driver: &mut LlrpDriver) -> BTreeSet<(Epc, u16)> {
    let inventory = driver.inventory().await.unwrap();
    assert!(!inventory.incomplete);
    inventory.tags.into_iter().map(|tag| (tag.epc, tag.antenna.0)).collect()
}

#[track_caller]
fn assert_notes(driver: &LlrpDriver, words: &str) {
    let notes = driver.info().notes;
    assert!(notes.iter().any(|note| note.contains(words)), "{words:?} is not in {notes:?}");
}
