//! A simulated LLRP reader on a real socket, which finds the tags of a [`Field`].
//!
//! It holds one ROSpec of one AISpec. Specs and settings outlive a connection, as on real readers.
//! Gen2 sessions and collisions are not modelled: every tag in reach answers every pass.

mod capabilities;
mod device;
mod options;
mod outbox;
mod radio;
mod server;

use std::io;
use std::net::SocketAddr;

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

pub use options::Options;
#[cfg(test)]
pub use options::Quirk;
use server::Mishaps;

use super::field::Field;
use crate::domain::tag::Antenna;

/// A running reader. Dropping this switches it off.
pub struct Simulator {
    address: SocketAddr,
    mishaps: watch::Sender<Mishaps>,
    _task: AbortOnDropHandle<()>,
}

impl Simulator {
    pub async fn start(listen: SocketAddr, field: Field, options: Options) -> io::Result<Self> {
        let listener = TcpListener::bind(listen).await?;
        let address = listener.local_addr()?;
        let (mishaps, watched) = watch::channel(Mishaps::default());
        let task =
            tokio::spawn(server::run(listener, device::Device::new(field, options), watched));
        Ok(Self { address, mishaps, _task: AbortOnDropHandle::new(task) })
    }

    /// Where it listens, with the port that was chosen if 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Drops the client's connection without a word. It may connect again at once.
    #[cfg(test)]
    pub fn cut(&self) {
        self.mishaps.send_modify(|mishaps| mishaps.cuts += 1);
    }

    /// While silent, connections stay open and nothing passes. Ending the silence cuts the link.
    pub fn set_silent(&self, silent: bool) {
        self.mishaps.send_modify(|mishaps| {
            mishaps.cuts += u64::from(mishaps.silent && !silent);
            mishaps.silent = silent;
        });
    }

    pub fn set_antenna_connected(&self, antenna: Antenna, connected: bool) {
        self.mishaps.send_if_modified(|Mishaps { unplugged, .. }| {
            if connected { unplugged.remove(&antenna) } else { unplugged.insert(antenna) }
        });
    }
}
