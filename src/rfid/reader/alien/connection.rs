//! One connection to an Alien reader: logs in, synchronises replies with commands, then gets one
//! reply for each command.
//!
//! A reply does not say which command it answers, so after anything unexpected the connection is
//! dropped rather than read further.

use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use crate::rfid::protocol::alien::{BadReply, Command, Framer, Notice, QUIET_PREFIX, Reply};
use crate::rfid::reader::{Address, DriverError, Login, ReaderSettings, Transport};

/// How long a reply may take: the longest pause within it, and its total time.
#[derive(Clone, Copy)]
pub struct ReplyTimeout {
    silence: Duration,
    total: Duration,
}

impl ReplyTimeout {
    pub const COMMAND: Self = Self::from_secs(10, 10);
    /// The reader runs an inventory first, and a full list takes four minutes at 9600 baud.
    pub const TAG_LIST: Self = Self::from_secs(20, 300);
    /// A shorter wait for when unreadable bytes have come in place of an answer, since a good
    /// answer is then unlikely.
    const AFTER_UNREADABLE_BYTES: Duration = Duration::from_secs(3);

    const fn from_secs(silence: u64, total: u64) -> Self {
        Self { silence: Duration::from_secs(silence), total: Duration::from_secs(total) }
    }
}

/// How many bytes that were already searched are searched again. It is longer than any phrase that
/// makes a [`Notice`], so that a phrase split between two reads is found.
const NOTICE_OVERLAP_BYTES: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum ConnectionStage {
    AwaitingPrompt,
    /// Errors must not quote received bytes in this stage, since they could be the echo of the
    /// password.
    LoggingIn,
    /// A serial line may still hold boot text, or replies meant for an earlier client.
    Synchronising,
    InSync,
}

pub struct AlienConnection {
    transport: Transport,
    address: Address,
    stage: ConnectionStage,
    buffer: BytesMut,
    framer: Framer,
    last_sent: Instant,
}

impl AlienConnection {
    /// Connects, logs in and synchronises. Also returns the reader's `ReaderType`, whose arrival
    /// shows that replies now match our commands.
    pub async fn open(settings: &ReaderSettings) -> Result<(Self, String), DriverError> {
        let mut connection = Self {
            transport: Transport::open(settings).await?,
            address: settings.url.address.clone(),
            stage: ConnectionStage::Synchronising,
            buffer: BytesMut::new(),
            framer: Framer::default(),
            last_sent: Instant::now(),
        };
        match &settings.url.login {
            Some(login) => connection.log_in(login).await?,
            None => {
                connection.send(&Command::Empty.to_string()).await?;
                connection.skip_until("a first answer", |_| Some(())).await?;
            }
        }
        let reader_type = connection.synchronise().await?;
        connection.stage = ConnectionStage::InSync;
        connection.transport.hide_from_wire_log(false);
        Ok((connection, reader_type))
    }

    async fn log_in(&mut self, login: &Login) -> Result<(), DriverError> {
        self.stage = ConnectionStage::AwaitingPrompt;
        let prompt = "its login prompt (a serial-to-network adapter needs ?login=false)";
        self.skip_until(prompt, |frame| Notice::find(frame).filter(|n| *n == Notice::Login))
            .await?;
        self.stage = ConnectionStage::LoggingIn;
        self.transport.hide_from_wire_log(true);
        for line in [&login.user, &login.password] {
            self.send(line).await?;
            self.skip_until("an answer to the login", |_| Some(())).await?;
        }
        Ok(())
    }

    /// Asks for `ReaderType`, discards everything that comes before the answer, and returns it.
    pub async fn synchronise(&mut self) -> Result<String, DriverError> {
        let line = Command::Get("ReaderType").to_string();
        self.send(&line).await?;
        let answer = |frame: &[u8]| {
            Some(Reply::parse(frame, &line).ok()?.value("ReaderType").ok()?.to_owned())
        };
        self.skip_until("its model", answer).await
    }

    /// Turns a setting off, skipping any tag reads that the reader is streaming at us. Returns
    /// whether the reader has the setting.
    pub async fn turn_off_while_streaming(
        &mut self,
        name: &'static str,
    ) -> Result<bool, DriverError> {
        let line = Command::Set(name, "OFF").to_string();
        self.send(&line).await?;
        let answer = |frame: &[u8]| {
            let reply = Reply::parse(frame, &line).ok()?;
            if reply.refusal().is_some() {
                Some(false)
            } else {
                reply.value(name).ok().map(|_| true)
            }
        };
        self.skip_until(&format!("an answer to \"{line}\""), answer).await
    }

    pub async fn request(
        &mut self,
        command: Command<'_>,
        reply_timeout: ReplyTimeout,
    ) -> Result<Reply, DriverError> {
        let line = command.to_string();
        self.send(&line).await?;
        let start = Instant::now();
        loop {
            if let Some(frame) = self.framer.next(&mut self.buffer).map_err(bad_bytes)? {
                return Ok(Reply::parse(&frame, &line)?);
            }
            let deadline =
                (start + reply_timeout.total).min(Instant::now() + reply_timeout.silence);
            if !self.receive(deadline).await? {
                let waiting_for = format!("an answer to \"{line}\"");
                return Err(DriverError::Silent { waiting_for, after: reply_timeout.silence });
            }
        }
    }

    /// Reads with no command outstanding until `until`, so that a disconnection or a restart is
    /// noticed when it happens.
    pub async fn watch_idle(&mut self, until: Instant) -> Result<(), DriverError> {
        while self.receive(until).await? {
            if let Some(frame) = self.framer.next(&mut self.buffer).map_err(bad_bytes)? {
                return Err(
                    BadReply::unexpected("nothing", &String::from_utf8_lossy(&frame)).into()
                );
            }
        }
        Ok(())
    }

    pub fn last_sent(&self) -> Instant {
        self.last_sent
    }

    async fn send(&mut self, line: &str) -> Result<(), DriverError> {
        let line = format!("{QUIET_PREFIX}{line}\r\n");
        let after = ReplyTimeout::COMMAND.total;
        self.last_sent = Instant::now();
        match timeout(after, self.transport.write_all(line.as_bytes())).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(self.disconnected_error(Some(error))),
            Err(_) => {
                Err(DriverError::Silent { waiting_for: "it to take a command".into(), after })
            }
        }
    }

    /// Discards replies until `wanted` returns `Some` for one.
    async fn skip_until<T>(
        &mut self,
        waiting_for: &str,
        wanted: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<T, DriverError> {
        let after = ReplyTimeout::COMMAND.total;
        let end = Instant::now() + after;
        let mut skipped = BytesMut::new();
        loop {
            while let Some(frame) = self.framer.next(&mut self.buffer).map_err(bad_bytes)? {
                match wanted(&frame) {
                    Some(found) => return Ok(found),
                    None if frame.trim_ascii().is_empty() => {}
                    None => skipped = frame,
                }
            }
            let has_unreadable_bytes = !skipped.is_empty() || !self.buffer.is_empty();
            let deadline = if has_unreadable_bytes {
                end.min(Instant::now() + ReplyTimeout::AFTER_UNREADABLE_BYTES)
            } else {
                end
            };
            match self.receive(deadline).await {
                Ok(true) => {}
                Ok(false) if !has_unreadable_bytes => {
                    return Err(DriverError::Silent { waiting_for: waiting_for.into(), after });
                }
                Ok(false) if skipped.is_empty() => return Err(self.unreadable_error(&self.buffer)),
                Ok(false) => return Err(self.unreadable_error(&skipped)),
                Err(error) => return Err(error),
            }
        }
    }

    /// Reads more bytes into the buffer. Returns `false` if `deadline` comes first.
    async fn receive(&mut self, deadline: Instant) -> Result<bool, DriverError> {
        // Checked here because `timeout_at` never fires while the reader keeps sending.
        if Instant::now() >= deadline {
            return Ok(false);
        }
        let seen = self.buffer.len().saturating_sub(NOTICE_OVERLAP_BYTES);
        self.buffer.reserve(4096);
        match timeout_at(deadline, self.transport.read_buf(&mut self.buffer)).await {
            Err(_) => Ok(false),
            Ok(Ok(0)) => Err(self.disconnected_error(None)),
            Ok(Err(error)) => Err(self.disconnected_error(Some(error))),
            Ok(Ok(_)) => {
                match Notice::find(&self.buffer[seen..]).and_then(|n| self.error_for_notice(n)) {
                    Some(error) => Err(error),
                    None => Ok(true),
                }
            }
        }
    }

    fn error_for_notice(&self, notice: Notice) -> Option<DriverError> {
        let sentence = match (self.stage, notice) {
            (ConnectionStage::LoggingIn, Notice::Login | Notice::LoginFailed) => {
                return Some(DriverError::Login);
            }
            (ConnectionStage::LoggingIn, _) => return None,
            (_, Notice::Busy) => return Some(DriverError::Busy),
            (ConnectionStage::InSync, Notice::Boot) => return Some(DriverError::Restarted),
            (ConnectionStage::InSync, Notice::IdleTimeout) => {
                "The reader closed the connection because it had heard nothing for too long."
            }
            (
                ConnectionStage::Synchronising | ConnectionStage::InSync,
                Notice::Login | Notice::LoginFailed,
            ) => "The reader asks for a user name and password. Take ?login=false out of its URL.",
            _ => return None,
        };
        Some(DriverError::Unusable(sentence.into()))
    }

    fn unreadable_error(&self, bytes: &[u8]) -> DriverError {
        if self.stage == ConnectionStage::LoggingIn {
            return bad_bytes("its answer to the login made no sense");
        }
        if Notice::find(bytes) == Some(Notice::Boot) {
            return DriverError::Unusable("The reader is still starting.".into());
        }
        let check =
            if self.stage == ConnectionStage::AwaitingPrompt { "port" } else { "baud rate" };
        let start = bytes[..bytes.len().min(24)].escape_ascii();
        bad_bytes(format!("it starts \"{start}\"; check the {check}"))
    }

    fn disconnected_error(&self, cause: Option<std::io::Error>) -> DriverError {
        use std::io::ErrorKind::{BrokenPipe, ConnectionReset};
        match (&self.address, cause) {
            (Address::Serial { path, .. }, _) => DriverError::Unusable(format!(
                "The serial device {path} has gone. Check that its adapter is plugged in."
            )),
            (_, Some(cause)) if !matches!(cause.kind(), BrokenPipe | ConnectionReset) => {
                cause.into()
            }
            _ if self.stage == ConnectionStage::AwaitingPrompt && !self.buffer.is_empty() => {
                self.unreadable_error(&self.buffer)
            }
            _ => DriverError::Unusable(
                "The reader closed the connection. It may have restarted, or be serving another \
                 client: it takes one at a time."
                    .into(),
            ),
        }
    }
}

fn bad_bytes(detail: impl ToString) -> DriverError {
    DriverError::BadBytes { protocol: "the Alien Reader Protocol", detail: detail.to_string() }
}

impl From<BadReply> for DriverError {
    fn from(reply: BadReply) -> Self {
        bad_bytes(reply)
    }
}
