//! A network link that can go silent without closing anything.

use std::future::pending;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

pub struct Cable {
    pub port: u16,
    is_cut: watch::Sender<bool>,
    _task: AbortOnDropHandle<()>,
}

impl Cable {
    /// Leads from a port of its own to `far_port`, both on loopback.
    pub async fn to(far_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (is_cut, state) = watch::channel(false);
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((near, _)) = listener.accept().await {
                connections.spawn(carry(near, far_port, state.clone()));
            }
        });
        Self { port, is_cut, _task: AbortOnDropHandle::new(task) }
    }

    pub fn cut(&self) {
        self.is_cut.send_replace(true);
    }

    /// New connections work. Those that were cut stay open at both ends, and silent for ever.
    pub fn mend(&self) {
        self.is_cut.send_replace(false);
    }
}

async fn carry(mut near: TcpStream, far_port: u16, mut is_cut: watch::Receiver<bool>) {
    if *is_cut.borrow_and_update() {
        return pending().await;
    }
    let Ok(mut far) = TcpStream::connect(("127.0.0.1", far_port)).await else { return };
    let _ = near.set_nodelay(true);
    let _ = far.set_nodelay(true);
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut near, &mut far) => return,
        _ = is_cut.changed() => {}
    }
    pending().await
}

/// A port that nothing listens on, for a program that cannot take port 0.
pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
