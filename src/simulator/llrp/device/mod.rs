//! The simulated LLRP reader's state, and how it answers requests. It is handed frames and the
//! time, and leaves its output in its [`SendBuffer`].

mod pass;
mod ro_spec;

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use pass::Pass;
use ro_spec::RoSpecTiming;
use tokio::time::Instant;

use super::options::{Options, Quirk};
use super::send_buffer::SendBuffer;
use super::spec_checks::require;
use crate::domain::tag::{Antenna, Epc};
use crate::rfid::gen2::Session;
use crate::rfid::protocol::llrp::*;
use crate::simulator::field::RfField;

/// The reader drops a client that leaves more than this many keepalives unanswered.
const MAX_UNANSWERED_KEEPALIVES: u32 = 10;

pub struct Device {
    pub send_buffer: SendBuffer,
    options: Options,
    field: RfField,
    unplugged: BTreeSet<Antenna>,
    /// The optional events that are on.
    events: Vec<EventType>,
    keepalive: Option<Keepalive>,
    unanswered_keepalives: u32,
    /// The report spec for an ROSpec that has none of its own.
    default_report: RoReportSpec,
    ro_spec: Option<RoSpec>,
    running: Option<RoSpecTiming>,
    pass: Pass,
    quiet_until: HashMap<(Epc, Session), Instant>,
    /// In order of creation.
    access_specs: Vec<AccessSpec>,
    unreported: Vec<TagReportData>,
    closing: bool,
}

struct Keepalive {
    period: Duration,
    next: Instant,
}

impl Device {
    pub fn new(field: RfField, options: Options) -> Self {
        let mut device = Self {
            send_buffer: SendBuffer::new(options.clone()),
            options,
            field,
            unplugged: BTreeSet::new(),
            events: Vec::new(),
            keepalive: None,
            unanswered_keepalives: 0,
            default_report: ro_spec::default_report_spec(),
            ro_spec: None,
            running: None,
            pass: Pass::new(),
            quiet_until: HashMap::new(),
            access_specs: Vec::new(),
            unreported: Vec::new(),
            closing: false,
        };
        if device.options.has(Quirk::LeftRunning) {
            device.leave_running();
        }
        device
    }

    pub fn start_connection(&mut self, now: Instant) {
        self.unanswered_keepalives = 0;
        self.closing = false;
        self.send_buffer.start_connection();
        self.tick(now);
    }

    pub fn should_disconnect(&self) -> bool {
        self.closing && self.send_buffer.bytes.is_empty()
            || self.unanswered_keepalives > MAX_UNANSWERED_KEEPALIVES
    }

    /// When it next needs a [`tick`](Self::tick).
    pub fn due(&self) -> Option<Instant> {
        let keepalive = self.keepalive.as_ref().map(|keepalive| keepalive.next);
        let next_read = self.pass.front().map(|(at, ..)| *at);
        keepalive.into_iter().chain(self.running.as_ref().map(|it| it.due(next_read))).min()
    }

    pub fn tick(&mut self, now: Instant) {
        if let Some(keepalive) = self.keepalive.as_mut().filter(|it| it.next <= now) {
            keepalive.next = now + keepalive.period;
            self.unanswered_keepalives += 1;
            self.send_buffer.keepalive();
        }
        self.advance_ro_spec(now);
    }

    pub fn set_unplugged(&mut self, unplugged: &BTreeSet<Antenna>) {
        for port in &self.unplugged ^ unplugged {
            let gone = unplugged.contains(&port);
            let change = if gone { AntennaChange::DISCONNECTED } else { AntennaChange::CONNECTED };
            self.send_event_if_enabled(
                EventType::ANTENNA,
                Event::Antenna(AntennaEvent { change, antenna: port.0 }),
            );
        }
        self.unplugged.clone_from(unplugged);
    }

    pub fn handle_frame(&mut self, frame: &Frame, now: Instant) {
        if frame.version != Version::V1_0_1 {
            let status =
                Status::failure(StatusCode::UNSUPPORTED_VERSION, "only LLRP 1.0.1 is spoken");
            return self.send_buffer.refuse(frame.id, MessageType::ERROR_MESSAGE, status);
        }
        let request = frame
            .message()
            .map_err(|error| Status::failure(StatusCode::PARAMETER_ERROR, error.to_string()));
        match request.and_then(|request| self.answer(request, now)) {
            Ok(Some(response)) => self.send_buffer.respond(frame.id, &response),
            Ok(None) => {}
            Err(status) => self.send_buffer.refuse(frame.id, frame.kind, status),
        }
        self.advance_ro_spec(now);
    }

    fn answer(&mut self, request: Message, now: Instant) -> Result<Option<Message>, Status> {
        use MessageType as Type;
        let success =
            request.kind().response().map(|kind| Message::Status(kind, Status::default()));
        match request {
            Message::GetReaderCapabilities(_) => {
                return Ok(Some(Message::Capabilities(Box::new(self.options.capabilities()))));
            }
            Message::GetReaderConfig(_) => return Ok(Some(Message::ReaderConfig(self.config()))),
            Message::SetReaderConfig(settings) => self.configure(settings, now)?,
            Message::AddRoSpec(spec) => {
                self.options.check_ro_spec(&spec)?;
                require(self.ro_spec.is_none(), "too many ROSpecs")?;
                self.ro_spec = Some(spec);
            }
            Message::AddAccessSpec(spec) => {
                self.options.check_access_spec(&spec, self.access_specs.len())?;
                require(self.access_specs.iter().all(|it| it.id != spec.id), "the ID is in use")?;
                self.access_specs.push(spec);
            }
            Message::Control(
                verb @ (Type::DELETE_ACCESSSPEC
                | Type::ENABLE_ACCESSSPEC
                | Type::DISABLE_ACCESSSPEC),
                id,
            ) => self.control_access_specs(verb, id)?,
            Message::Control(verb, id) => self.control_ro_spec(verb, id, now)?,
            Message::HeaderOnly(Type::GET_REPORT) => {
                self.send_buffer.report(std::mem::take(&mut self.unreported))
            }
            Message::HeaderOnly(Type::ENABLE_EVENTS_AND_REPORTS) => self.send_buffer.release_held(),
            Message::HeaderOnly(Type::KEEPALIVE_ACK) => self.unanswered_keepalives = 0,
            Message::HeaderOnly(Type::CLOSE_CONNECTION) => self.closing = true,
            Message::Status(Type::ERROR_MESSAGE, _) => {}
            _ => {
                return Err(Status::failure(
                    StatusCode::UNSUPPORTED_MESSAGE,
                    "unsupported message",
                ));
            }
        }
        Ok(success)
    }

    fn config(&self) -> ReaderConfig {
        let properties = |antenna| AntennaProperties {
            connected: !self.unplugged.contains(&Antenna(antenna))
                && !self.options.has(Quirk::DeniesAntennas),
            antenna,
            hundredths_dbi: 0,
        };
        ReaderConfig {
            status: Status::default(),
            antennas: self.options.ports().map(properties).collect(),
        }
    }

    fn configure(&mut self, settings: SetReaderConfig, now: Instant) -> Result<(), Status> {
        require(!self.options.has(Quirk::RefusesSettings), "the settings are locked")?;
        if settings.factory_reset {
            self.events = Vec::new();
            self.keepalive = None;
            self.default_report = ro_spec::default_report_spec();
        }
        for state in settings.events.into_iter().flat_map(|events| events.states) {
            self.events.retain(|event| *event != state.event);
            self.events.extend(state.enabled.then_some(state.event));
        }
        if let Some(KeepaliveSpec { trigger, millis }) = settings.keepalive {
            let period = Duration::from_millis(millis.into());
            let is_on = trigger == KeepaliveTrigger::PERIODIC && millis > 0;
            self.keepalive = is_on.then(|| Keepalive { period, next: now + period });
        }
        if let Some(report) = settings.report {
            self.default_report = report;
        }
        Ok(())
    }

    fn control_access_specs(&mut self, verb: MessageType, id: u32) -> Result<(), Status> {
        let is_named = |spec: &AccessSpec| [0, spec.id].contains(&id);
        require(
            self.access_specs.iter().any(is_named) || self.succeeds_without_spec(id),
            "no such AccessSpec",
        )?;
        if verb == MessageType::DELETE_ACCESSSPEC {
            self.access_specs.retain(|spec| !is_named(spec));
        }
        for spec in self.access_specs.iter_mut().filter(|spec| is_named(spec)) {
            spec.enabled = verb == MessageType::ENABLE_ACCESSSPEC;
        }
        Ok(())
    }

    /// Whether a request about `id` succeeds when no spec has that ID.
    fn succeeds_without_spec(&self, id: u32) -> bool {
        id == 0 && !self.options.has(Quirk::RefusesEmptyDelete)
    }

    fn send_event_if_enabled(&mut self, event_type: EventType, event: Event) {
        if self.events.contains(&event_type) {
            self.send_buffer.event(event);
        }
    }
}
