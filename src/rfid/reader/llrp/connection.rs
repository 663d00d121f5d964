//! Sends and receives whole LLRP messages over the transport, each with a deadline.

use std::fmt::Display;
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use crate::rfid::protocol::llrp::{Frame, Message, Version};
use crate::rfid::reader::{DriverError, Transport};

/// Room for a whole report of the size that we ask for.
const READ_BUFFER_BYTES: usize = 16 << 10;

/// How long we wait for a reader.
#[derive(Debug, Clone, Copy)]
pub struct ConnectionTiming {
    /// How often the reader is asked to send a keepalive.
    pub keepalive_interval: Duration,
    /// How long the response to a request may take.
    pub response_timeout: Duration,
}

impl Default for ConnectionTiming {
    fn default() -> Self {
        Self {
            keepalive_interval: Duration::from_secs(5),
            response_timeout: Duration::from_secs(10),
        }
    }
}

pub struct LlrpConnection {
    transport: Transport,
    received: BytesMut,
    pub timing: ConnectionTiming,
    pub last_received: Instant,
}

impl LlrpConnection {
    pub fn new(transport: Transport, timing: ConnectionTiming) -> Self {
        Self { transport, received: BytesMut::new(), timing, last_received: Instant::now() }
    }

    /// Always sends version 1.0.1, which every reader knows. For us, 1.1 would add only more
    /// detailed read errors.
    pub async fn send(&mut self, id: u32, message: &Message) -> Result<(), DriverError> {
        let mut bytes = Vec::new();
        message.encode(Version::V1_0_1, id, &mut bytes).map_err(|cause| {
            DriverError::Unusable(format!("A request could not be sent: {cause}."))
        })?;
        let write = async {
            self.transport.write_all(&bytes).await?;
            self.transport.flush().await
        };
        let written = timeout(self.timing.response_timeout, write).await;
        Ok(written.map_err(|_| self.timeout_error("it to take a request"))??)
    }

    /// The next message and its ID, or `None` at the deadline.
    pub async fn receive(
        &mut self,
        deadline: Instant,
    ) -> Result<Option<(u32, Message)>, DriverError> {
        loop {
            if let Some(frame) = Frame::split(&mut self.received).map_err(not_llrp)? {
                let message = frame.message().map_err(|cause| {
                    not_llrp(format_args!("{:?} is malformed, as {cause}", frame.kind))
                })?;
                return Ok(Some((frame.id, message)));
            }
            // One read is allowed after the deadline, in case the data arrived in time and we were
            // late. Only one, so that a reader which never pauses cannot keep us here.
            if self.last_received > deadline {
                return Ok(None);
            }
            // Room for what is left of a report, so that a part of one does not double the buffer.
            self.received.reserve(READ_BUFFER_BYTES - self.received.len() % READ_BUFFER_BYTES);
            let read = timeout_at(deadline, self.transport.read_buf(&mut self.received)).await;
            match read.ok().transpose()? {
                None => return Ok(None),
                Some(0) => return Err(DriverError::Closed),
                Some(_) => self.last_received = Instant::now(),
            }
        }
    }

    pub fn response_deadline(&self) -> Instant {
        Instant::now() + self.timing.response_timeout
    }

    pub fn timeout_error(&self, waiting_for: impl Into<String>) -> DriverError {
        DriverError::Silent { waiting_for: waiting_for.into(), after: self.timing.response_timeout }
    }
}

fn not_llrp(detail: impl Display) -> DriverError {
    DriverError::BadBytes { protocol: "LLRP", detail: detail.to_string() }
}
