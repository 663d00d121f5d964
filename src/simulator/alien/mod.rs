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
use tokio::sync::{mpsc, oneshot, watch};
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
    requests: mpsc::Sender<Request>,
    _task: AbortOnDropHandle<()>,
}

/// Something done to the cable.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Cut,
    Unplug,
    Plug,
}

type Request = (Action, oneshot::Sender<io::Result<()>>);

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
        Ok(Self::start(url, field, options, |shared, asked| tcp::run(listener, shared, asked)))
    }

    /// Serves a pty, and keeps a symlink to it at `link`. Call it within a tokio runtime.
    pub fn serial(link: &Path, field: Field, options: Options) -> io::Result<Self> {
        let link = std::path::absolute(link)?;
        let file = url::Url::from_file_path(&link).map_err(|()| io::ErrorKind::InvalidInput)?;
        let url = format!("alien+serial://{}?baud=115200", file.path());
        let adapter = pty::Adapter::plug(&link)?;
        Ok(Self::start(url, field, options, |shared, asked| pty::run(adapter, shared, asked)))
    }

    fn start<F: Future<Output = ()> + Send + 'static>(
        url: String,
        field: Field,
        options: Options,
        run: impl FnOnce(Arc<Shared>, mpsc::Receiver<Request>) -> F,
    ) -> Self {
        let shared = Arc::new(Shared {
            machine: Mutex::new(Machine::new(field, &options)),
            options,
            silent: false.into(),
            boots: watch::Sender::new(()),
            traffic: 0.into(),
        });
        let (requests, asked) = mpsc::channel(1);
        let task = AbortOnDropHandle::new(tokio::spawn(run(Arc::clone(&shared), asked)));
        Self { url, shared, requests, _task: task }
    }

    /// What to put in a reader's `url` setting. It holds the password.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Drops the client, who may connect again at once.
    pub async fn cut(&self) -> io::Result<()> {
        self.request(Action::Cut).await
    }

    /// Drops the client and takes no other. A serial device disappears.
    pub async fn unplug(&self) -> io::Result<()> {
        self.request(Action::Unplug).await
    }

    /// Undoes [`unplug`](Self::unplug). A serial device comes back as a new pty.
    pub async fn plug(&self) -> io::Result<()> {
        self.request(Action::Plug).await
    }

    /// While silent, the reader keeps the link open and neither hears nor says anything.
    pub fn set_silent(&self, silent: bool) {
        self.shared.silent.store(silent, Relaxed);
    }

    /// Forgets all settings. A network client is dropped, and a serial one is sent the boot text.
    pub fn reboot(&self) {
        self.shared.machine().reboot();
        self.shared.boots.send_replace(());
    }

    /// The bytes sent and received since the last call.
    #[cfg(test)]
    pub fn take_traffic(&self) -> u64 {
        self.shared.traffic.swap(0, Relaxed)
    }

    async fn request(&self, action: Action) -> io::Result<()> {
        let (done, outcome) = oneshot::channel();
        let _ = self.requests.send((action, done)).await;
        outcome.await.map_err(|_| io::Error::other("the simulated reader has stopped"))?
    }
}
