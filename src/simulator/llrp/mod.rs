//! A simulated LLRP reader on a real socket, which finds the tags in an [`RfField`].
//!
//! It holds one ROSpec of one AISpec. Specs and settings outlive a connection, as on real readers.
//! Collisions are not modelled: every tag in reach answers, unless its session keeps it quiet.

mod capabilities;
mod device;
mod options;
mod radio;
mod send_buffer;
mod server;
mod spec_checks;
mod tls;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

pub use options::Options;
#[cfg(test)]
pub use options::Quirk;
use server::InjectedFaults;

use super::field::RfField;
use crate::domain::tag::Antenna;

/// A running reader. Dropping this switches it off.
pub struct LlrpSimulator {
    address: SocketAddr,
    faults: watch::Sender<InjectedFaults>,
    _task: AbortOnDropHandle<()>,
    tls_task: Option<AbortOnDropHandle<()>>,
}

impl LlrpSimulator {
    pub async fn start(listen: SocketAddr, field: RfField, options: Options) -> io::Result<Self> {
        let mut listener = TcpListener::bind(listen).await?;
        let address = listener.local_addr()?;
        let mut tls_task = None;
        if let Some(pem) = &options.tls_pem {
            let unusable = |error| io::Error::other(format!("cannot use tls_pem: {error}"));
            let acceptor = tls::acceptor(pem).map_err(unusable)?;
            let plain = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
            let serve = tls::serve(listener, acceptor, plain.local_addr()?);
            tls_task = Some(AbortOnDropHandle::new(tokio::spawn(serve)));
            listener = plain;
        }
        let (faults, watched) = watch::channel(InjectedFaults::default());
        let task =
            tokio::spawn(server::run(listener, device::Device::new(field, options), watched));
        Ok(Self { address, faults, _task: AbortOnDropHandle::new(task), tls_task })
    }

    /// It has the port that was chosen, if 0 was asked for.
    pub fn url(&self) -> String {
        format!("{}://{}", if self.tls_task.is_some() { "llrps" } else { "llrp" }, self.address)
    }

    /// Drops the client's connection with no message. The client may connect again at once.
    #[cfg(test)]
    pub fn cut(&self) {
        self.faults.send_modify(|faults| faults.cuts += 1);
    }

    /// While silent, connections stay open but nothing is sent or handled. Ending the silence drops
    /// the client.
    pub fn set_silent(&self, silent: bool) {
        self.faults.send_modify(|faults| {
            faults.cuts += u64::from(faults.silent && !silent);
            faults.silent = silent;
        });
    }

    pub fn set_antenna_connected(&self, antenna: Antenna, connected: bool) {
        self.faults.send_if_modified(|InjectedFaults { unplugged, .. }| {
            if connected { unplugged.remove(&antenna) } else { unplugged.insert(antenna) }
        });
    }
}
