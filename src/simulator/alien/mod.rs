//! A simulated Alien reader, on a TCP port or a pty.

mod machine;
mod options;
mod pty;
mod radio;
mod tcp;
mod terminal;
#[cfg(test)]
mod tests;
mod wire;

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
pub use options::{Masks, Model, SecondClient};

use super::field::Field;
use machine::Machine;
use wire::Shared;

/// A running reader with four antennas. Dropping it stops the reader.
pub struct Reader {
    url: String,
    shared: Arc<Shared>,
    _task: AbortOnDropHandle<()>,
}

impl Reader {
    /// Serves the command port at `address`, whose port may be 0.
    pub async fn listen(address: SocketAddr, field: Field, options: Options) -> io::Result<Self> {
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

    /// Serves a pty, and keeps a symlink to it at `link`. Call it within a tokio runtime.
    pub fn serial(link: &Path, field: Field, options: Options) -> io::Result<Self> {
        let link = std::path::absolute(link)?;
        let file = url::Url::from_file_path(&link).map_err(|()| io::ErrorKind::InvalidInput)?;
        let url = format!("alien+serial://{}?baud=115200", file.path());
        let adapter = pty::Adapter::plug(&link)?;
        Ok(Self::start(url, field, options, |shared| pty::run(adapter, shared)))
    }

    fn start<F: Future<Output = ()> + Send + 'static>(
        url: String,
        field: Field,
        options: Options,
        run: impl FnOnce(Arc<Shared>) -> F,
    ) -> Self {
        let shared = Arc::new(Shared {
            machine: Mutex::new(Machine::new(field, &options)),
            options,
            silent: false.into(),
            boots: watch::Sender::new(()),
            plugged: watch::Sender::new(true),
            line_is_up: watch::Sender::new(true),
            traffic: 0.into(),
        });
        let task = AbortOnDropHandle::new(tokio::spawn(run(Arc::clone(&shared))));
        Self { url, shared, _task: task }
    }

    /// What to put in a reader's `url` setting. It holds the password.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// While silent, the reader keeps the link open and neither hears nor says anything.
    pub fn set_silent(&self, silent: bool) {
        self.shared.silent.store(silent, Relaxed);
    }
}

#[cfg(test)]
impl Reader {
    /// Drops the client, who may connect again at once.
    pub async fn cut(&self) -> io::Result<()> {
        self.unplug().await?;
        self.plug().await
    }

    /// Drops the client and takes no other. A serial device disappears.
    pub async fn unplug(&self) -> io::Result<()> {
        self.set_plugged(false).await
    }

    /// Undoes [`unplug`](Self::unplug). A serial device comes back as a new pty.
    pub async fn plug(&self) -> io::Result<()> {
        self.set_plugged(true).await
    }

    /// Forgets all settings. A network client is dropped, and a serial one is sent the boot text.
    pub fn reboot(&self) {
        self.shared.machine().reboot();
        self.shared.boots.send_replace(());
    }

    /// The bytes sent and received since the last call.
    pub fn take_traffic(&self) -> u64 {
        self.shared.traffic.swap(0, Relaxed)
    }

    async fn set_plugged(&self, plugged: bool) -> io::Result<()> {
        let mut line_is_up = self.shared.line_is_up.subscribe();
        self.shared.plugged.send_replace(plugged);
        let followed = line_is_up.wait_for(|up| *up == plugged);
        let followed = tokio::time::timeout(std::time::Duration::from_secs(60), followed).await?;
        followed.map(drop).map_err(io::Error::other)
    }
}
