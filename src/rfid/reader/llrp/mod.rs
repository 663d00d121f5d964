//! The driver for readers that speak LLRP.
//!
//! Inventories and accesses are made of short ROSpecs, each of which is added, run and deleted.
//! So one ROSpec at a time is enough, and the radio is never left on. Only standard messages of
//! LLRP 1.0.1 are sent. `docs/llrp.md` lists the habits of real readers that shaped this.

mod access;
mod connection;
mod inventory;
mod profile;
mod report_collector;
mod session;
mod specs;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::time::Duration;

use connection::{ConnectionTiming, LlrpConnection};
use inventory::InventoryState;
use profile::{NoteTopic, ReaderProfile};
use session::LlrpSession;
use specs::RoSpecPlan;
use tokio::time::{Instant, timeout};

use super::{Access, Driver, DriverError, Inventory, ReaderInfo, ReaderSettings, Transport};
use crate::domain::tag::Epc;
use crate::rfid::gen2::AccessOutcome;
use crate::rfid::protocol::llrp::{
    EventNotificationSpec, EventNotificationState, EventType, KeepaliveSpec, KeepaliveTrigger,
    Message, MessageType, SetReaderConfig, Status,
};

/// How long an ROSpec may overrun before we stop it. Also how long we then wait for its last
/// report, if the reader sends no event when an ROSpec ends.
const END_OF_RUN_TIMEOUT: Duration = Duration::from_millis(300);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

pub async fn connect(settings: &ReaderSettings) -> Result<impl Driver + use<>, DriverError> {
    LlrpDriver::connect(settings, ConnectionTiming::default()).await
}

struct LlrpDriver {
    session: LlrpSession,
    profile: ReaderProfile,
    inventories: InventoryState,
    ids: IdAllocator,
    /// The EPCs of the last inventory that are longer than its shortest, and so could start with
    /// another tag's EPC. Usually there are none.
    longer_epcs: BTreeSet<Epc>,
}

/// Hands out IDs for specs and operations, avoiding those that were used recently.
struct IdAllocator(u16);

impl IdAllocator {
    /// Reserves `count` consecutive IDs and returns the first. None of them is 0, and the ID after
    /// the last does not overflow.
    fn allocate(&mut self, count: u16) -> u16 {
        let first = if self.0.checked_add(count).is_some() { self.0 } else { 1 };
        self.0 = first + count;
        first
    }
}

impl LlrpDriver {
    async fn connect(
        settings: &ReaderSettings,
        timing: ConnectionTiming,
    ) -> Result<Self, DriverError> {
        let connection = LlrpConnection::new(Transport::open(settings).await?, timing);
        let mut session = match LlrpSession::open(connection).await {
            Err(error @ (DriverError::Silent { .. } | DriverError::Closed))
                if settings.url.tls.is_none() =>
            {
                return Err(DriverError::Unusable(format!(
                    "{error} A likely cause is that it demands TLS, as new Zebra firmware does: \
                     try an llrps:// URL."
                )));
            }
            opened => opened?,
        };
        let request = Message::GetReaderCapabilities(0);
        let Message::Capabilities(capabilities) =
            session.require(&request, "to list its capabilities").await?
        else {
            unreachable!("`demand` gives only the request's own response");
        };
        let profile = ReaderProfile::new(*capabilities, settings)?;
        if profile.antennas == 1 {
            session.collector.last_antenna = Some(1);
        }
        // Start at a random ID, so that records which the reader held from an earlier connection
        // are unlikely to have the ID of our first ROSpec.
        let ids = IdAllocator(fastrand::u16(1000..));
        let inventories = InventoryState::new(settings, profile.antennas);
        let mut driver = Self { session, profile, inventories, ids, longer_epcs: BTreeSet::new() };
        driver.prepare().await?;
        Ok(driver)
    }

    async fn prepare(&mut self) -> Result<(), DriverError> {
        self.session.clean_up(MessageType::DELETE_ACCESSSPEC, 0).await?;
        self.session.clean_up(MessageType::DELETE_ROSPEC, 0).await?;
        // Sent as two requests, so that a reader which refuses one still accepts the other.
        for settings in [events(), keepalives(self.session.connection.timing.keepalive_interval)] {
            if let Err(status) = self.session.request(&Message::SetReaderConfig(settings)).await? {
                let note = format!(
                    "The reader refused to send events or keepalives, so its faults may show late \
                     or not at all: {status}."
                );
                self.profile.notes.insert(NoteTopic::Settings, note);
            }
        }
        // Some readers are silent until they get this. Others answer with an error, which is ignored.
        self.session.send(&Message::HeaderOnly(MessageType::ENABLE_EVENTS_AND_REPORTS)).await?;
        self.session.check_antennas().await?;
        self.inventories.unused = self.session.disconnected.clone();
        // Add an ROSpec as a trial, so that a reader which refuses ours never shows as online.
        let trial = self.add_shared_run().await?;
        self.session.clean_up(MessageType::DELETE_ROSPEC, trial).await
    }

    /// Gives the new ROSpec's ID, or the reader's reason for refusing it.
    async fn add_ro_spec(&mut self, plan: &RoSpecPlan) -> Result<Result<u32, Status>, DriverError> {
        let id = self.ids.allocate(1).into();
        let spec = specs::ro_spec(id, plan, self.profile.transmitter.clone());
        Ok(self.session.request(&Message::AddRoSpec(spec)).await?.map(|_| id))
    }

    /// Runs an ROSpec and deletes it, leaving its results in the report collector.
    async fn run(
        &mut self,
        id: u32,
        duration: Duration,
        accesses: Vec<u16>,
    ) -> Result<(), DriverError> {
        let session = &mut self.session;
        session.collector.begin(id, accesses);
        for verb in [MessageType::ENABLE_ROSPEC, MessageType::START_ROSPEC] {
            session.require(&Message::Control(verb, id), "to start an inventory").await?;
        }
        if !session
            .receive_until(Instant::now() + duration + END_OF_RUN_TIMEOUT, |it| it.is_done())
            .await?
        {
            session.clean_up(MessageType::STOP_ROSPEC, id).await?;
            // A reader that sends ROSpec events sends the end event after its last report, so wait
            // for that event.
            let sends_events = session.collector.sends_ro_spec_events;
            let deadline = if sends_events {
                session.connection.response_deadline()
            } else {
                Instant::now() + END_OF_RUN_TIMEOUT
            };
            let ended = session.receive_until(deadline, |it| it.is_done()).await?;
            if sends_events && !ended {
                session.collector.is_incomplete = true;
                session.collector.sends_ro_spec_events = false;
            }
        }
        session.clean_up(MessageType::DELETE_ROSPEC, id).await?;
        session.collector.finish();
        Ok(())
    }
}

impl Driver for LlrpDriver {
    fn info(&self) -> ReaderInfo {
        self.profile.info(|antenna| self.inventories.unused.contains(antenna))
    }

    async fn inventory(&mut self) -> Result<Inventory, DriverError> {
        let inventory = self.list_tags().await?;
        let epcs = inventory.tags.iter().map(|tag| &tag.epc);
        let shortest = epcs.clone().map(|epc| epc.bytes().len()).min();
        self.longer_epcs = epcs.filter(|epc| Some(epc.bytes().len()) > shortest).cloned().collect();
        Ok(inventory)
    }

    async fn access(&mut self, accesses: &[Access]) -> Result<Vec<AccessOutcome>, DriverError> {
        self.access_all(accesses).await
    }

    /// After two missed keepalives we send a request to see whether the reader is alive. This also
    /// covers readers that send no keepalives.
    async fn idle(&mut self, until: Instant) -> Result<(), DriverError> {
        let session = &mut self.session;
        let keepalive_overdue_at = |connection: &LlrpConnection| {
            connection.last_received + connection.timing.keepalive_interval * 2
        };
        while Instant::now() < until {
            session
                .receive_until(until.min(keepalive_overdue_at(&session.connection)), |_| false)
                .await?;
            if keepalive_overdue_at(&session.connection) <= Instant::now() {
                session.check_antennas().await?;
            }
        }
        Ok(())
    }

    async fn close(mut self) {
        let close_requests = async {
            self.session.send(&Message::Control(MessageType::DELETE_ACCESSSPEC, 0)).await?;
            self.session.send(&Message::Control(MessageType::DELETE_ROSPEC, 0)).await?;
            self.session.request(&Message::HeaderOnly(MessageType::CLOSE_CONNECTION)).await
        };
        if !matches!(timeout(CLOSE_TIMEOUT, close_requests).await, Ok(Ok(Ok(_)))) {
            tracing::debug!("the reader did not confirm the close");
        }
    }
}

/// The events that we ask for. Hop events are turned off because they can swamp the connection.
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
