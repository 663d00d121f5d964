//! The driver against the simulated reader, over a real socket.

mod access;
mod inventory;
mod link;
mod peer;

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use super::{Client, Patience};
use crate::domain::tag::Epc;
use crate::domain::units::Interval;
use crate::rfid::gen2::{Bank, Operation, Outcome, Script, Target};
use crate::rfid::reader::sink::{Antenna, Rssi};
use crate::rfid::reader::{Access, Driver, DriverError, ReaderSettings};
use crate::simulator::field::{Field, Tag};
use crate::simulator::llrp::{Options, Quirk, Simulator};

/// Generous enough for a machine under load.
const PATIENCE: Patience =
    Patience { keepalive: Duration::from_secs(5), answer: Duration::from_secs(60) };

struct Bench {
    field: Field,
    reader: Simulator,
    settings: ReaderSettings,
}

impl Bench {
    async fn new(options: Options) -> Self {
        let field = Field::default();
        let listen = (Ipv4Addr::LOCALHOST, 0).into();
        let reader = Simulator::start(listen, field.clone(), options).await.unwrap();
        Self { field, settings: settings(reader.address()), reader }
    }

    async fn with(quirks: &[Quirk]) -> Self {
        Self::new(Options { quirks: quirks.iter().copied().collect(), ..Options::default() }).await
    }

    fn place(&self, tag: Tag, antenna: u16) -> Tag {
        self.field.place(&tag, &[(Antenna(antenna), Rssi(-50.0))]);
        tag
    }

    /// A tag with the EPC [`epc`]`(serial)`, whose user memory counts up from `serial * 100`.
    fn add(&self, serial: u16, antenna: u16) -> Tag {
        self.place(counting(&epc(serial), serial), antenna)
    }

    async fn try_connect(&self) -> Result<Client, DriverError> {
        Client::connect(&self.settings, PATIENCE).await
    }

    async fn connect(&self) -> Client {
        self.try_connect().await.unwrap()
    }
}

fn settings(address: SocketAddr) -> ReaderSettings {
    let mut settings = ReaderSettings::new("rack", format!("llrp://{address}").parse().unwrap());
    settings.poll_interval = Interval::from_millis(200);
    settings
}

fn epc(serial: u16) -> Epc {
    format!("3034257BF7194E400000{serial:04X}").parse().unwrap()
}

fn counting(epc: &Epc, serial: u16) -> Tag {
    let user = (0..100).map(|word| serial.wrapping_mul(100).wrapping_add(word)).collect();
    Tag::plain(epc, vec![0xE200, 0x6003, 0, serial], user)
}

/// An access by antenna 1.
fn to(epc: Epc, script: impl Into<Script>) -> Access {
    Access { target: Target { epc, tid: None }, antenna: Antenna(1), script: script.into() }
}

fn user(word: u16, count: u16) -> Operation {
    Operation::read(Bank::User, word, count)
}

async fn one(client: &mut Client, access: Access) -> Outcome {
    client.access(&[access]).await.unwrap().remove(0)
}

/// Each EPC with the antenna that heard it, from an inventory that must be complete.
async fn heard(client: &mut Client) -> BTreeSet<(Epc, u16)> {
    let inventory = client.inventory().await.unwrap();
    assert!(!inventory.incomplete);
    inventory.tags.into_iter().map(|tag| (tag.epc, tag.antenna.0)).collect()
}

#[track_caller]
fn assert_notes(client: &Client, words: &str) {
    let notes = client.info().notes;
    assert!(notes.iter().any(|note| note.contains(words)), "{words:?} is not in {notes:?}");
}
