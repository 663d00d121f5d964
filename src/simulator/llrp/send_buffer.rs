//! Encodes the simulated LLRP reader's messages, applying its quirks, and holds them until they are
//! sent.

use std::time::{Instant, SystemTime};

use bytes::BytesMut;

use super::options::{Options, Quirk};
use crate::rfid::protocol::llrp::{
    ConnectionAttemptEvent, ConnectionStatus, Event, Message, MessageType, Notification, Status,
    TagReportData, Uptime, UtcTimestamp, Version,
};

const MICROS_TO_2000: u64 = 946_684_800_000_000;

/// A custom parameter of vendor 161 that holds another, and then a byte that is no parameter.
const VENDOR_PARAMETER: &[u8] =
    b"\x03\xFF\x00\x19\0\0\0\xA1\0\0\0\x01\x03\xFF\x00\x0C\0\0\0\xA1\0\0\0\x02\xFF";

pub struct SendBuffer {
    pub bytes: BytesMut,
    /// Events and reports that wait for the client to ask for them.
    held: Option<Vec<u8>>,
    /// The last value sent of each field that may be omitted.
    last: TagReportData,
    booted: Instant,
    options: Options,
}

impl SendBuffer {
    pub fn new(options: Options) -> Self {
        let bytes = BytesMut::new();
        let last = TagReportData::default();
        Self { bytes, held: None, last, booted: Instant::now(), options }
    }

    /// Resets the buffer for a new client, and queues the event that accepts its connection.
    pub fn start_connection(&mut self) {
        self.bytes = self.encode(0, &self.connection_attempt(ConnectionStatus::SUCCESS))[..].into();
        self.held = self.options.has(Quirk::HoldsEvents).then(Vec::new);
        self.last = TagReportData::default();
    }

    /// Tells the connected client that another has tried to connect, and returns the refusal to
    /// send to that other client.
    pub fn reject_second_client(&mut self) -> Vec<u8> {
        self.send_or_hold(&self.connection_attempt(ConnectionStatus::ANOTHER_TRIED));
        self.encode(0, &self.connection_attempt(ConnectionStatus::CLIENT_IS_CONNECTED))
    }

    pub fn backlog(&self) -> usize {
        self.bytes.len() + self.held.as_ref().map_or(0, Vec::len)
    }

    pub fn release_held(&mut self) {
        self.bytes.extend_from_slice(&self.held.take().unwrap_or_default());
    }

    pub fn respond(&mut self, id: u32, response: &Message) {
        if self.options.has(Quirk::EmptyReports) {
            self.send(id, &Message::Report(Vec::new()));
        }
        self.send(id, response);
    }

    pub fn refuse(&mut self, id: u32, request: MessageType, status: Status) {
        let usual = request.response().filter(|_| !self.options.has(Quirk::ErrorMessages));
        self.respond(id, &Message::Status(usual.unwrap_or(MessageType::ERROR_MESSAGE), status));
    }

    pub fn keepalive(&mut self) {
        self.send(0, &Message::HeaderOnly(MessageType::KEEPALIVE));
    }

    pub fn event(&mut self, event: Event) {
        self.send_or_hold(&self.notification(event));
    }

    pub fn report(&mut self, mut records: Vec<TagReportData>) {
        fn omit_if_same<T: Copy + PartialEq>(field: &mut Option<T>, last: &mut Option<T>) {
            if field.is_some() && std::mem::replace(last, *field) == *field {
                *field = None;
            }
        }

        if self.options.has(Quirk::OmitsUnchangedFields) {
            for record in &mut records {
                omit_if_same(&mut record.ro_spec, &mut self.last.ro_spec);
                omit_if_same(&mut record.antenna, &mut self.last.antenna);
                omit_if_same(&mut record.peak_rssi, &mut self.last.peak_rssi);
                omit_if_same(&mut record.access_spec, &mut self.last.access_spec);
            }
        }
        self.send_or_hold(&Message::Report(records));
    }

    /// Microseconds since 1970 by the reader's clock, or `None` if it has no UTC clock.
    pub fn utc(&self) -> Option<u64> {
        if self.options.has(Quirk::UptimeClock) {
            None
        } else if self.options.has(Quirk::ClockUnset) {
            Some(MICROS_TO_2000 + self.uptime())
        } else {
            Some(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64)
        }
    }

    fn uptime(&self) -> u64 {
        self.booted.elapsed().as_micros() as u64
    }

    fn connection_attempt(&self, status: ConnectionStatus) -> Message {
        self.notification(Event::ConnectionAttempt(ConnectionAttemptEvent { status }))
    }

    fn notification(&self, event: Event) -> Message {
        let utc = self.utc().map(|micros| UtcTimestamp { micros });
        let uptime = utc.is_none().then(|| Uptime { micros: self.uptime() });
        Message::Notification(Notification { utc, uptime, events: vec![event] })
    }

    fn send_or_hold(&mut self, message: &Message) {
        let bytes = self.encode(0, message);
        match &mut self.held {
            Some(held) => held.extend_from_slice(&bytes),
            None => self.bytes.extend_from_slice(&bytes),
        }
    }

    fn send(&mut self, id: u32, message: &Message) {
        self.bytes.extend_from_slice(&self.encode(id, message));
    }

    fn encode(&self, id: u32, message: &Message) -> Vec<u8> {
        let newer = self.options.has(Quirk::NewerHeaders);
        let version = if newer { Version::V1_1 } else { Version::V1_0_1 };
        let mut bytes = Vec::new();
        if let Err(error) = message.encode(version, id, &mut bytes) {
            tracing::warn!(%error, "the simulated LLRP reader dropped a message");
        } else if self.options.has(Quirk::Garbled) {
            bytes.iter_mut().for_each(|byte| *byte = !*byte);
        } else if self.options.has(Quirk::VendorParameters) {
            bytes.extend_from_slice(VENDOR_PARAMETER);
            let length = bytes.len() as u32;
            bytes[2..6].copy_from_slice(&length.to_be_bytes());
        }
        bytes
    }
}
