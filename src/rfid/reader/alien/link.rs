//! One conversation with a reader: logging in, getting in step, and a reply for each command.
//!
//! Replies name no request, so after any surprise the link is given up rather than read further.

use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};

use crate::rfid::protocol::alien::{BadReply, Command, Framer, Notice, QUIET, Reply};
use crate::rfid::reader::{Address, DriverError, Login, ReaderSettings, Transport};

/// How long a reply may take.
#[derive(Clone, Copy)]
pub struct Patience {
    silence: Duration,
    in_all: Duration,
}

impl Patience {
    pub const COMMAND: Self = Self::of(10, 10);
    /// The reader runs an inventory first, and a full list takes four minutes at 9600 baud.
    pub const TAG_LIST: Self = Self::of(20, 300);
    /// Once something unreadable has come in place of an answer, there is little hope.
    const AFTER_NOISE: Duration = Duration::from_secs(3);

    const fn of(silence: u64, in_all: u64) -> Self {
        Self { silence: Duration::from_secs(silence), in_all: Duration::from_secs(in_all) }
    }
}

/// Longer than any phrase that makes a [`Notice`], so that one split between two reads is found.
const NOTICE_OVERLAP: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    AwaitingPrompt,
    /// Nothing received may be quoted, since it could be the password's echo.
    LoggingIn,
    /// A serial line may still hold boot text, or replies meant for an earlier client.
    CatchingUp,
    InStep,
}

pub struct Link {
    transport: Transport,
    address: Address,
    stage: Stage,
    buffer: BytesMut,
    framer: Framer,
    last_sent: Instant,
}

impl Link {
    /// Also gives the reader's `ReaderType`, whose arrival shows that we are in step.
    pub async fn open(settings: &ReaderSettings) -> Result<(Self, String), DriverError> {
        let mut link = Self {
            transport: Transport::open(settings).await?,
            address: settings.url.address.clone(),
            stage: Stage::CatchingUp,
            buffer: BytesMut::new(),
            framer: Framer::default(),
            last_sent: Instant::now(),
        };
        match &settings.url.login {
            Some(login) => link.log_in(login).await?,
            None => {
                link.send(&Command::Empty.to_string()).await?;
                link.skip_until("a first answer", |_| Some(())).await?;
            }
        }
        let reader_type = link.catch_up().await?;
        link.stage = Stage::InStep;
        link.transport.conceal(false);
        Ok((link, reader_type))
    }

    async fn log_in(&mut self, login: &Login) -> Result<(), DriverError> {
        self.stage = Stage::AwaitingPrompt;
        let prompt = "its login prompt (a serial-to-network adapter needs ?login=false)";
        self.skip_until(prompt, |frame| Notice::find(frame).filter(|n| *n == Notice::Login))
            .await?;
        self.stage = Stage::LoggingIn;
        self.transport.conceal(true);
        for line in [&login.user, &login.password] {
            self.send(line).await?;
            self.skip_until("an answer to the login", |_| Some(())).await?;
        }
        Ok(())
    }

    /// Discards everything up to the answer to a question of our own, and gives `ReaderType`.
    pub async fn catch_up(&mut self) -> Result<String, DriverError> {
        let line = Command::Get("ReaderType").to_string();
        self.send(&line).await?;
        let answer = |frame: &[u8]| {
            Some(Reply::parse(frame, &line).ok()?.value("ReaderType").ok()?.to_owned())
        };
        self.skip_until("its model", answer).await
    }

    /// Turns a setting off, if the reader has it, while the reader may be pushing reads at us.
    pub async fn turn_off_amid_noise(&mut self, name: &'static str) -> Result<bool, DriverError> {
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

    pub async fn ask(
        &mut self,
        command: Command<'_>,
        wait: Patience,
    ) -> Result<Reply, DriverError> {
        let line = command.to_string();
        self.send(&line).await?;
        let start = Instant::now();
        loop {
            if let Some(frame) = self.framer.next(&mut self.buffer).map_err(bad_bytes)? {
                return Ok(Reply::parse(&frame, &line)?);
            }
            let deadline = (start + wait.in_all).min(Instant::now() + wait.silence);
            if !self.receive(deadline).await? {
                let waiting_for = format!("an answer to \"{line}\"");
                return Err(DriverError::Silent { waiting_for, after: wait.silence });
            }
        }
    }

    /// Waits with nothing asked, so that a hang-up or a restart is seen when it happens.
    pub async fn listen(&mut self, until: Instant) -> Result<(), DriverError> {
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
        let (line, after) = (format!("{QUIET}{line}\r\n"), Patience::COMMAND.in_all);
        self.last_sent = Instant::now();
        match timeout(after, self.transport.write_all(line.as_bytes())).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(error)) => Err(self.gone(Some(error))),
            Err(_) => {
                Err(DriverError::Silent { waiting_for: "it to take a command".into(), after })
            }
        }
    }

    /// Discards replies until `wanted` makes something of one.
    async fn skip_until<T>(
        &mut self,
        waiting_for: &str,
        wanted: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<T, DriverError> {
        let after = Patience::COMMAND.in_all;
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
            let noisy = !skipped.is_empty() || !self.buffer.is_empty();
            let deadline =
                if noisy { end.min(Instant::now() + Patience::AFTER_NOISE) } else { end };
            match self.receive(deadline).await {
                Ok(true) => {}
                Ok(false) if !noisy => {
                    return Err(DriverError::Silent { waiting_for: waiting_for.into(), after });
                }
                Ok(false) if skipped.is_empty() => return Err(self.noise(&self.buffer)),
                Ok(false) => return Err(self.noise(&skipped)),
                Err(error) => return Err(error),
            }
        }
    }

    /// Reads more, unless `deadline` comes first.
    async fn receive(&mut self, deadline: Instant) -> Result<bool, DriverError> {
        // A timeout alone never fires while a flood keeps the read ready.
        if Instant::now() >= deadline {
            return Ok(false);
        }
        let seen = self.buffer.len().saturating_sub(NOTICE_OVERLAP);
        self.buffer.reserve(4096);
        match timeout_at(deadline, self.transport.read_buf(&mut self.buffer)).await {
            Err(_) => Ok(false),
            Ok(Ok(0)) => Err(self.gone(None)),
            Ok(Err(error)) => Err(self.gone(Some(error))),
            Ok(Ok(_)) => match Notice::find(&self.buffer[seen..]).and_then(|n| self.heed(n)) {
                Some(error) => Err(error),
                None => Ok(true),
            },
        }
    }

    fn heed(&self, notice: Notice) -> Option<DriverError> {
        let sentence = match (self.stage, notice) {
            (Stage::LoggingIn, Notice::Login | Notice::LoginFailed) => {
                return Some(DriverError::Login);
            }
            (Stage::LoggingIn, _) => return None,
            (_, Notice::Busy) => return Some(DriverError::Busy),
            (Stage::InStep, Notice::Boot) => return Some(DriverError::Restarted),
            (Stage::InStep, Notice::IdleTimeout) => {
                "The reader closed the connection because it had heard nothing for too long."
            }
            (Stage::CatchingUp | Stage::InStep, Notice::Login | Notice::LoginFailed) => {
                "The reader asks for a user name and password. Take ?login=false out of its URL."
            }
            _ => return None,
        };
        Some(DriverError::Unusable(sentence.into()))
    }

    fn noise(&self, bytes: &[u8]) -> DriverError {
        if self.stage == Stage::LoggingIn {
            return bad_bytes("its answer to the login made no sense");
        }
        if Notice::find(bytes) == Some(Notice::Boot) {
            return DriverError::Unusable("The reader is still starting.".into());
        }
        let check = if self.stage == Stage::AwaitingPrompt { "port" } else { "baud rate" };
        let start = bytes[..bytes.len().min(24)].escape_ascii();
        bad_bytes(format!("it starts \"{start}\"; check the {check}"))
    }

    fn gone(&self, cause: Option<std::io::Error>) -> DriverError {
        use std::io::ErrorKind::{BrokenPipe, ConnectionReset};
        match (&self.address, cause) {
            (Address::Serial { path, .. }, _) => DriverError::Unusable(format!(
                "The serial device {path} has gone. Check that its adapter is plugged in."
            )),
            (_, Some(cause)) if !matches!(cause.kind(), BrokenPipe | ConnectionReset) => {
                cause.into()
            }
            _ if self.stage == Stage::AwaitingPrompt && !self.buffer.is_empty() => {
                self.noise(&self.buffer)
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
