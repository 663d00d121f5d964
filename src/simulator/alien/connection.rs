//! Serves one client of the simulated Alien reader over a socket or a pty, until the client leaves
//! or the reader drops it.

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;

use super::interpreter::CommandInterpreter;
use super::options::Options;
use super::terminal::Terminal;

/// An abridged form of what the Reader Interface Guide shows. It has no NUL.
const BOOT_TEXT: &str = "[ALIEN DRV ] Initializing\r\nHOST activated (build: simulated)\r\n\
    ========================\r\nNetwork Settings:\r\n------------------------\r\nBoot> Ready\r\n";

const IDLE_TEXT: &str = "Connection Timeout.\r\nClosing Connection...Bye!\r\n";

/// The reader's state, which outlives its connections.
pub struct SharedState {
    pub options: Options,
    pub interpreter: Mutex<CommandInterpreter>,
    pub silent: AtomicBool,
    /// Changes at every reboot.
    pub reboots: watch::Sender<()>,
    /// Whether the cable is plugged in.
    pub plugged: watch::Sender<bool>,
    /// Follows `plugged`, once the port has acted on the change.
    pub line_is_up: watch::Sender<bool>,
    /// Bytes in both directions together.
    pub traffic_bytes: AtomicU64,
}

impl SharedState {
    pub fn interpreter(&self) -> MutexGuard<'_, CommandInterpreter> {
        self.interpreter.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A socket or a pty.
pub trait ByteStream {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize>;
    async fn send(&mut self, bytes: &[u8]) -> io::Result<()>;
}

/// Which of the reader's ports the client has reached.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ConnectionKind {
    Network,
    /// Directly, or through a serial-to-network adapter.
    Serial,
    /// The serial port behind a network adapter. The adapter drops an idle client, so that a dead
    /// one cannot hold the port for ever.
    Adapter,
}

pub async fn serve(
    mut stream: impl ByteStream,
    kind: ConnectionKind,
    shared: &SharedState,
) -> io::Result<()> {
    let options = &shared.options;
    let mut reboots = shared.reboots.subscribe();
    let ((mut terminal, mut output), idle_timeout) = match kind {
        ConnectionKind::Network => (Terminal::network(options), options.idle_timeout.duration()),
        ConnectionKind::Adapter => {
            ((Terminal::serial(options), String::new()), options.idle_timeout.duration())
        }
        ConnectionKind::Serial => ((Terminal::serial(options), String::new()), Duration::MAX),
    };
    let mut buffer = [0; 1024];
    loop {
        send_text(&mut stream, &output, shared).await?;
        if terminal.has_ended() {
            return Ok(());
        }
        output = tokio::select! {
            biased;
            _ = reboots.changed() => match kind {
                ConnectionKind::Network => return Ok(()),
                ConnectionKind::Serial | ConnectionKind::Adapter => BOOT_TEXT.to_owned(),
            },
            received = tokio::time::timeout(idle_timeout, stream.receive(&mut buffer)) => {
                let silent = shared.silent.load(Relaxed);
                match received.ok().transpose()? {
                    Some(0) => return Ok(()),
                    _ if silent => String::new(),
                    None => return send_text(&mut stream, IDLE_TEXT, shared).await,
                    Some(length) => {
                        shared.traffic_bytes.fetch_add(length as u64, Relaxed);
                        terminal.receive(&buffer[..length], &mut shared.interpreter())
                    }
                }
            }
        };
    }
}

async fn send_text(
    stream: &mut impl ByteStream,
    text: &str,
    shared: &SharedState,
) -> io::Result<()> {
    if shared.silent.load(Relaxed) {
        return Ok(());
    }
    shared.traffic_bytes.fetch_add(text.len() as u64, Relaxed);
    if shared.options.garbled {
        let noise: Vec<u8> = text.bytes().map(|byte| byte.wrapping_mul(0x88)).collect();
        return stream.send(&noise).await;
    }
    stream.send(text.as_bytes()).await
}
