//! The driver for readers that speak LLRP.
//!
//! Each inventory, and each batch of accesses, is one short ROSpec that is added, run and deleted.
//! So one ROSpec at a time is enough, and the radio is never left on. Only standard messages of
//! LLRP 1.0.1 are sent. `docs/llrp.md` lists the habits of real readers that shaped this.

mod access;
mod harvest;
mod link;
mod profile;
mod session;
mod specs;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

use link::{Link, Patience};
use profile::{Profile, Topic};
use session::{Session, rejected};
use specs::Plan;
use tokio::time::{Instant, timeout};

use super::{Access, Driver, DriverError, Inventory, ReaderInfo, ReaderSettings, Transport};
use crate::domain::tag::Epc;
use crate::rfid::gen2::Outcome;
use crate::rfid::protocol::llrp::{
    ALL, EventNotificationSpec, EventNotificationState, EventType, KeepaliveSpec, KeepaliveTrigger,
    Message, MessageType, SetReaderConfig, Status,
};

/// How long an ROSpec may overrun before we stop it, and how long its last report may then take
/// from a reader that does not announce the end.
const GRACE: Duration = Duration::from_millis(300);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub async fn connect(settings: &ReaderSettings) -> Result<impl Driver + use<>, DriverError> {
    Client::connect(settings, Patience::default()).await
}

struct Client {
    session: Session,
    profile: Profile,
    ids: Ids,
    /// The EPCs of the last inventory that could start with another. Usually there are none.
    longer_epcs: BTreeSet<Epc>,
}

/// Hands out IDs for specs and operations, none of which was used lately.
struct Ids(u16);

impl Ids {
    /// The first of `count` in a row. It is never 0, and neither is the one after the last.
    fn take(&mut self, count: u16) -> u16 {
        let first = if self.0.checked_add(count).is_some() { self.0 } else { 1 };
        self.0 = first + count;
        first
    }
}

impl Client {
    async fn connect(settings: &ReaderSettings, patience: Patience) -> Result<Self, DriverError> {
        let mut session =
            Session::open(Link::new(Transport::open(settings).await?, patience)).await?;
        let request = Message::GetReaderCapabilities(0);
        let Message::Capabilities(capabilities) =
            session.demand(&request, "to list its capabilities").await?
        else {
            unreachable!("`demand` gives only the request's own response");
        };
        let profile = Profile::new(*capabilities, settings)?;
        if profile.antennas == 1 {
            session.harvest.antenna = Some(1);
        }
        // Records held from an earlier connection should not bear the ID of our first run.
        let ids = Ids(fastrand::u16(1000..));
        let mut client = Self { session, profile, ids, longer_epcs: BTreeSet::new() };
        client.prepare().await?;
        Ok(client)
    }

    async fn prepare(&mut self) -> Result<(), DriverError> {
        self.session.tidy(MessageType::DELETE_ACCESSSPEC, 0).await?;
        self.session.tidy(MessageType::DELETE_ROSPEC, 0).await?;
        // Apart, so that a reader which refuses the one still takes the other.
        for settings in [events(), keepalives(self.session.link.patience.keepalive)] {
            if let Err(status) = self.session.ask(&Message::SetReaderConfig(settings)).await? {
                let note = format!(
                    "The reader refused to send events or keepalives, so its faults may show late \
                     or not at all: {status}."
                );
                self.profile.notes.insert(Topic::Settings, note);
            }
        }
        // Some readers are silent until they get this. Others answer with an error, which is ignored.
        self.session.tell(&Message::Bare(MessageType::ENABLE_EVENTS_AND_REPORTS)).await?;
        self.session.check_antennas().await?;
        // A reader that will not take our ROSpec should never show as online.
        let trial = self.add_inventory().await?;
        self.session.tidy(MessageType::DELETE_ROSPEC, trial).await
    }

    async fn add_inventory(&mut self) -> Result<u32, DriverError> {
        let plan = Plan { antennas: vec![ALL], selects: Vec::new(), duration: self.profile.dwell };
        let what = match self.profile.transmitter {
            Some(_) => "an inventory at the power set by `power_dbm`",
            None => "an inventory",
        };
        self.add_ro_spec(&plan).await?.map_err(|status| rejected(what, &status))
    }

    /// Gives the new ROSpec's ID, or the reader's reason for refusing it.
    async fn add_ro_spec(&mut self, plan: &Plan) -> Result<Result<u32, Status>, DriverError> {
        let id = self.ids.take(1).into();
        let spec = specs::ro_spec(id, plan, self.profile.transmitter.clone());
        Ok(self.session.ask(&Message::AddRoSpec(spec)).await?.map(|_| id))
    }

    /// Runs an ROSpec and deletes it, leaving what it found in the harvest.
    async fn run(
        &mut self,
        id: u32,
        duration: Duration,
        accesses: Vec<u16>,
    ) -> Result<(), DriverError> {
        let session = &mut self.session;
        session.harvest.begin(id, accesses);
        for verb in [MessageType::ENABLE_ROSPEC, MessageType::START_ROSPEC] {
            session.demand(&Message::Control(verb, id), "to start an inventory").await?;
        }
        if !session.listen(Instant::now() + duration + GRACE, |it| it.is_done()).await? {
            session.tidy(MessageType::STOP_ROSPEC, id).await?;
            // A reader that announces its runs does so after their last report.
            let announces = session.harvest.is_announced;
            let deadline =
                if announces { session.link.answer_deadline() } else { Instant::now() + GRACE };
            let ended = session.listen(deadline, |it| it.is_done()).await?;
            session.harvest.is_incomplete |= announces && !ended;
        }
        session.tidy(MessageType::DELETE_ROSPEC, id).await?;
        session.harvest.finish();
        Ok(())
    }

    fn note_inventory(&mut self, inventory: &Inventory) {
        let note = match self.session.exception.take() {
            Some(words) => Some(format!("The reader reported a fault: {words}.")),
            None => inventory.incomplete.then(|| {
                "The last poll was incomplete, so tags that it missed do not count as gone.".into()
            }),
        };
        self.profile.notes.remove(&Topic::Inventory);
        self.profile.notes.extend(note.map(|note| (Topic::Inventory, note)));

        let epcs = inventory.tags.iter().map(|tag| &tag.epc);
        let shortest = epcs.clone().map(|epc| epc.bytes().len()).min();
        self.longer_epcs = epcs.filter(|epc| Some(epc.bytes().len()) > shortest).cloned().collect();
    }
}

impl Driver for Client {
    fn info(&self) -> ReaderInfo {
        self.profile.info(|antenna| self.session.disconnected.contains(antenna))
    }

    async fn inventory(&mut self) -> Result<Inventory, DriverError> {
        let id = self.add_inventory().await?;
        self.run(id, self.profile.dwell, Vec::new()).await?;
        self.session.check_antennas().await?;
        let inventory = self.session.harvest.take_inventory();
        self.note_inventory(&inventory);
        Ok(inventory)
    }

    async fn access(&mut self, accesses: &[Access]) -> Result<Vec<Outcome>, DriverError> {
        self.access_all(accesses).await
    }

    /// After two missed keepalives the reader is asked a question, which also covers readers that
    /// send none.
    async fn idle(&mut self, until: Instant) -> Result<(), DriverError> {
        let session = &mut self.session;
        let suspect_from = |link: &Link| link.last_heard + link.patience.keepalive * 2;
        while Instant::now() < until {
            session.listen(until.min(suspect_from(&session.link)), |_| false).await?;
            if suspect_from(&session.link) <= Instant::now() {
                session.check_antennas().await?;
            }
        }
        Ok(())
    }

    async fn close(mut self) {
        let farewell = async {
            self.session.tell(&Message::Control(MessageType::DELETE_ACCESSSPEC, 0)).await?;
            self.session.tell(&Message::Control(MessageType::DELETE_ROSPEC, 0)).await?;
            self.session.ask(&Message::Bare(MessageType::CLOSE_CONNECTION)).await
        };
        if !matches!(timeout(CLOSE_TIMEOUT, farewell).await, Ok(Ok(Ok(_)))) {
            tracing::debug!("the reader did not confirm the close");
        }
    }
}

/// Hop events are turned off because they can swamp the link.
fn events() -> SetReaderConfig {
    let wanted = [EventType::RO_SPEC, EventType::READER_EXCEPTION, EventType::ANTENNA];
    let states = [(EventType::HOP, false)].into_iter().chain(wanted.map(|event| (event, true)));
    let states = states.map(|(event, enabled)| EventNotificationState { event, enabled }).collect();
    SetReaderConfig { events: Some(EventNotificationSpec { states }), ..SetReaderConfig::default() }
}

fn keepalives(period: Duration) -> SetReaderConfig {
    let spec =
        KeepaliveSpec { trigger: KeepaliveTrigger::PERIODIC, millis: period.as_millis() as u32 };
    SetReaderConfig { keepalive: Some(spec), ..SetReaderConfig::default() }
}
