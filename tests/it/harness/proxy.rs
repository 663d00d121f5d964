//! A TCP proxy that can go silent without closing anything, as a broken network does.

use std::future::pending;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

pub struct Proxy {
    pub port: u16,
    is_blocked: watch::Sender<bool>,
    _task: AbortOnDropHandle<()>,
}

impl Proxy {
    /// Forwards a port of its own to `server_port`, both on loopback.
    pub async fn to(server_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let (is_blocked, state) = watch::channel(false);
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                connections.spawn(forward(client, server_port, state.clone()));
            }
        });
        Self { port, is_blocked, _task: AbortOnDropHandle::new(task) }
    }

    pub fn block(&self) {
        self.is_blocked.send_replace(true);
    }

    /// New connections work. Those that were blocked stay open at both ends, and are silent for ever.
    pub fn unblock(&self) {
        self.is_blocked.send_replace(false);
    }
}

async fn forward(mut client: TcpStream, server_port: u16, mut is_blocked: watch::Receiver<bool>) {
    if *is_blocked.borrow_and_update() {
        return pending().await;
    }
    let Ok(mut server) = TcpStream::connect(("127.0.0.1", server_port)).await else { return };
    let _ = client.set_nodelay(true);
    let _ = server.set_nodelay(true);
    tokio::select! {
        _ = tokio::io::copy_bidirectional(&mut client, &mut server) => return,
        _ = is_blocked.changed() => {}
    }
    pending().await
}
