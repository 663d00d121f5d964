//! The command port: one client at a time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::options::SecondClient;
use super::wire::{Port, Shared, Wire, serve};

/// How long a newcomer waits for a client that has hung up to be noticed.
const HANG_UP_GRACE: Duration = Duration::from_millis(250);

/// Only the words `Busy` and `later.` are known to be in a real reader's text.
const BUSY_TEXT: &[u8] = b"Busy. Please try again later.\r\n";

impl Wire for TcpStream {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read(buffer).await
    }

    async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write_all(bytes).await
    }
}

pub async fn run(listener: TcpListener, shared: Arc<Shared>) {
    let mut client = JoinSet::new();
    let mut cable = shared.plugged.subscribe();
    loop {
        let plugged = *cable.borrow_and_update();
        if !plugged {
            client.shutdown().await;
        }
        shared.line_is_up.send_replace(plugged);
        tokio::select! {
            _ = cable.changed() => {}
            accepted = listener.accept() => match accepted {
                // The port stays bound while unplugged, so that nothing else can take it.
                Ok(_) if !plugged => {}
                Ok((stream, _)) => admit(stream, &mut client, &shared).await,
                Err(error) => {
                    tracing::warn!(%error, "the simulated Alien reader cannot accept a client");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            },
        }
    }
}

async fn admit(mut stream: TcpStream, client: &mut JoinSet<io::Result<()>>, shared: &Arc<Shared>) {
    if tokio::time::timeout(HANG_UP_GRACE, client.join_next()).await.is_err() {
        match shared.options.second_client {
            SecondClient::Evicts => client.shutdown().await,
            SecondClient::Closed => return,
            SecondClient::Busy => {
                let _ = stream.write_all(BUSY_TEXT).await;
                return;
            }
        }
    }
    let shared = Arc::clone(shared);
    client.spawn(async move {
        stream.set_nodelay(true)?;
        let port = if shared.options.login { Port::Network } else { Port::Adapter };
        serve(stream, port, &shared).await
    });
}
