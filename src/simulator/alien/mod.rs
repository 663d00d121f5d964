//! A simulated Alien reader, on a TCP port or a pty.

mod connection;
mod interpreter;
mod options;
mod pty;
mod radio;
mod tcp;
mod terminal;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

pub use options::Options;
#[cfg(test)]
pub use options::{MaskBehaviour, Model, SecondClient};

use super::field::RfField;
use connection::SharedState;
use interpreter::CommandInterpreter;

/// A running reader with four antennas. Dropping it stops the reader.
pub struct AlienSimulator {
    url: String,
    shared: Arc<SharedState>,
    _task: AbortOnDropHandle<()>,
}

impl AlienSimulator {
    /// Serves the command port at `address`, whose port may be 0.
    pub async fn listen(address: SocketAddr, field: RfField, options: Options) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let url = if options.login {
            let [user, password] = [&options.username, &options.password]
                .map(|part| utf8_percent_encode(part, NON_ALPHANUMERIC));
            format!("alien://{user}:{password}@{address}")
        } else {
            format!("alien://{address}?login=false")
        };
        Ok(Self::start(url, field, options, |shared| tcp::run(listener, shared)))
    }

    /// Serves a pty, and keeps a symlink to it at `symlink`. Call it within a tokio runtime.
    pub fn serial(symlink: &Path, field: RfField, options: Options) -> io::Result<Self> {
        let symlink = std::path::absolute(symlink)?;
        let file = url::Url::from_file_path(&symlink).map_err(|()| io::ErrorKind::InvalidInput)?;
        let url = format!("alien+serial://{}?baud=115200", file.path());
        let adapter = pty::PtyAdapter::plug(&symlink)?;
        Ok(Self::start(url, field, options, |shared| pty::run(adapter, shared)))
    }

    fn start<F: Future<Output = ()> + Send + 'static>(
        url: String,
        field: RfField,
        options: Options,
        run: impl FnOnce(Arc<SharedState>) -> F,
    ) -> Self {
        let shared = Arc::new(SharedState {
            interpreter: Mutex::new(CommandInterpreter::new(field, &options)),
            options,
            silent: false.into(),
            reboots: watch::Sender::new(()),
            plugged: watch::Sender::new(true),
            line_is_up: watch::Sender::new(true),
            traffic_bytes: 0.into(),
        });
        let task = AbortOnDropHandle::new(tokio::spawn(run(Arc::clone(&shared))));
        Self { url, shared, _task: task }
    }

    /// The value for a reader's `url` setting. It includes the password.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// While silent, the reader keeps the connection open, ignores what it receives and sends
    /// nothing.
    pub fn set_silent(&self, silent: bool) {
        self.shared.silent.store(silent, Relaxed);
    }
}

#[cfg(test)]
impl AlienSimulator {
    /// Drops the client, who may connect again at once.
    pub async fn cut(&self) -> io::Result<()> {
        self.unplug().await?;
        self.plug().await
    }

    /// Drops the client and accepts no other. A serial device disappears.
    pub async fn unplug(&self) -> io::Result<()> {
        self.set_plugged(false).await
    }

    /// Undoes [`unplug`](Self::unplug). A serial device comes back as a new pty.
    pub async fn plug(&self) -> io::Result<()> {
        self.set_plugged(true).await
    }

    /// Forgets all settings. A network client is dropped, and a serial one is sent the boot text.
    pub fn reboot(&self) {
        self.shared.interpreter().reboot();
        self.shared.reboots.send_replace(());
    }

    /// The bytes sent and received since the last call.
    pub fn take_traffic(&self) -> u64 {
        self.shared.traffic_bytes.swap(0, Relaxed)
    }

    async fn set_plugged(&self, plugged: bool) -> io::Result<()> {
        let mut line_is_up = self.shared.line_is_up.subscribe();
        self.shared.plugged.send_replace(plugged);
        let applied = line_is_up.wait_for(|up| *up == plugged);
        let applied = tokio::time::timeout(std::time::Duration::from_secs(60), applied).await?;
        applied.map(drop).map_err(io::Error::other)
    }
}
