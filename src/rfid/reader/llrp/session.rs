//! Matches an LLRP reader's responses to our requests, and handles the reports, events and
//! keepalives that arrive in between.

use std::collections::BTreeSet;

use tokio::time::Instant;

use super::connection::LlrpConnection;
use super::report_collector::ReportCollector;
use crate::rfid::protocol::llrp::{
    AntennaChange, ConfigPart, ConnectionStatus, Event, GetReaderConfig, Message, MessageType,
    Status, printable,
};
use crate::rfid::reader::DriverError;
use crate::rfid::reader::output::Antenna;

/// A response, or the reader's reason for refusing. Either way the connection still works.
pub type RequestResult = Result<Message, Status>;

pub struct LlrpSession {
    pub connection: LlrpConnection,
    pub collector: ReportCollector,
    pub disconnected: BTreeSet<Antenna>,
    /// The last fault that the reader reported, in its own words.
    pub exception: Option<String>,
    last_id: u32,
}

impl LlrpSession {
    /// Waits for the reader to accept the connection. Nothing may be sent before that.
    pub async fn open(mut connection: LlrpConnection) -> Result<Self, DriverError> {
        let deadline = connection.response_deadline();
        let status = loop {
            let Some((_, message)) = connection.receive(deadline).await? else {
                return Err(connection.timeout_error("its greeting"));
            };
            if let Message::Notification(notification) = message
                && let Some(status) = notification.events.iter().find_map(connection_status)
            {
                break status;
            }
        };
        match status {
            ConnectionStatus::SUCCESS => Ok(Self {
                connection,
                collector: ReportCollector::default(),
                disconnected: BTreeSet::new(),
                exception: None,
                last_id: 0,
            }),
            ConnectionStatus::READER_IS_CONNECTED | ConnectionStatus::CLIENT_IS_CONNECTED => {
                Err(DriverError::Busy)
            }
            ConnectionStatus(other) => Err(DriverError::Rejected {
                request: "the connection".into(),
                reason: format!("no reason given (status {other})"),
            }),
        }
    }

    /// Sends a message without waiting for a response, and returns its ID.
    pub async fn send(&mut self, message: &Message) -> Result<u32, DriverError> {
        self.last_id = self.last_id.checked_add(1).unwrap_or(1);
        self.connection.send(self.last_id, message).await?;
        Ok(self.last_id)
    }

    pub async fn request(&mut self, request: &Message) -> Result<RequestResult, DriverError> {
        let sent = self.send(request).await?;
        let deadline = self.connection.response_deadline();
        // Match on the type too, because an unsolicited message may have the same ID as our
        // request.
        let answers = [request.kind().response(), Some(MessageType::ERROR_MESSAGE)];
        while let Some((id, message)) = self.connection.receive(deadline).await? {
            if id != sent || !answers.contains(&Some(message.kind())) {
                self.handle_unsolicited(id, message).await?;
                continue;
            }
            let is_error = message.kind() == MessageType::ERROR_MESSAGE;
            let refusal = message.status().filter(|it| is_error || !it.is_success()).cloned();
            return Ok(refusal.map_or(Ok(message), Err));
        }
        Err(self.connection.timeout_error(format!("its answer to {:?}", request.kind())))
    }

    /// Sends a request that we cannot work without, so a refusal is a driver error. `what`
    /// completes the sentence "The reader refused".
    pub async fn require(&mut self, request: &Message, what: &str) -> Result<Message, DriverError> {
        self.request(request).await?.map_err(|status| rejected(what, &status))
    }

    /// Stops or deletes specs, and ignores a refusal: readers refuse when there is nothing to stop
    /// or delete.
    pub async fn clean_up(&mut self, verb: MessageType, id: u32) -> Result<(), DriverError> {
        if let Err(status) = self.request(&Message::Control(verb, id)).await? {
            tracing::debug!(?verb, id, %status, "the reader had nothing to tidy");
        }
        Ok(())
    }

    /// Handles what the reader sends until `is_done` holds or the deadline passes. Returns whether
    /// `is_done` held.
    pub async fn receive_until(
        &mut self,
        deadline: Instant,
        is_done: impl Fn(&ReportCollector) -> bool,
    ) -> Result<bool, DriverError> {
        while !is_done(&self.collector) {
            let Some((id, message)) = self.connection.receive(deadline).await? else {
                return Ok(false);
            };
            self.handle_unsolicited(id, message).await?;
        }
        Ok(true)
    }

    /// Asks which ports have an antenna, since events tell only of changes.
    pub async fn check_antennas(&mut self) -> Result<(), DriverError> {
        let request =
            GetReaderConfig { part: ConfigPart::ANTENNA_PROPERTIES, ..Default::default() };
        if let Ok(Message::ReaderConfig(config)) =
            self.request(&Message::GetReaderConfig(request)).await?
        {
            for port in config.antennas {
                self.update_antenna(Antenna(port.antenna), port.connected);
            }
        }
        Ok(())
    }

    async fn handle_unsolicited(&mut self, id: u32, message: Message) -> Result<(), DriverError> {
        match message {
            Message::Report(records) => {
                records.into_iter().for_each(|it| self.collector.add_record(it))
            }
            Message::Notification(notification) => {
                notification.events.into_iter().try_for_each(|event| self.handle_event(event))?;
            }
            Message::HeaderOnly(MessageType::KEEPALIVE) => {
                self.connection.send(id, &Message::HeaderOnly(MessageType::KEEPALIVE_ACK)).await?;
            }
            other => tracing::debug!(kind = ?other.kind(), id, "ignored a message"),
        }
        Ok(())
    }

    fn handle_event(&mut self, event: Event) -> Result<(), DriverError> {
        match event {
            Event::RoSpec(event) => self.collector.handle_ro_spec_event(&event),
            Event::BufferOverflow(_) => self.collector.is_incomplete = true,
            Event::Exception(event) => {
                self.exception = Some(printable(&event.message));
                self.collector.is_incomplete = true;
            }
            Event::Antenna(event) => {
                self.update_antenna(
                    Antenna(event.antenna),
                    event.change == AntennaChange::CONNECTED,
                );
            }
            Event::ConnectionClose(_) => return Err(DriverError::Closed),
            Event::ConnectionAttempt(_) | Event::Hop(_) => {}
        }
        Ok(())
    }

    fn update_antenna(&mut self, antenna: Antenna, connected: bool) {
        if connected {
            self.disconnected.remove(&antenna);
        } else {
            self.disconnected.insert(antenna);
        }
    }
}

pub fn rejected(what: &str, status: &Status) -> DriverError {
    DriverError::Rejected { request: what.into(), reason: status.to_string() }
}

fn connection_status(event: &Event) -> Option<ConnectionStatus> {
    match event {
        Event::ConnectionAttempt(attempt) => Some(attempt.status),
        _ => None,
    }
}
