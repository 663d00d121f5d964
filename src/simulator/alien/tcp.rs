//! The simulated Alien reader's TCP command port, which serves one client at a time.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::connection::{ByteStream, ConnectionKind, SharedState, serve};
use super::options::SecondClient;

/// How long a new client is kept waiting, in case the previous one has disconnected and we have not
/// yet noticed.
const DISCONNECT_TIMEOUT: Duration = Duration::from_millis(250);

/// Only the words `Busy` and `later.` are known to be in a real reader's text.
const BUSY_TEXT: &[u8] = b"Busy. Please try again later.\r\n";

impl ByteStream for TcpStream {
    async fn receive(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read(buffer).await
    }

    async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.write_all(bytes).await
    }
}

pub async fn run(listener: TcpListener, shared: Arc<SharedState>) {
    let mut client = JoinSet::new();
    let mut plugged_watch = shared.plugged.subscribe();
    loop {
        let plugged = *plugged_watch.borrow_and_update();
        if !plugged {
            client.shutdown().await;
        }
        shared.line_is_up.send_replace(plugged);
        tokio::select! {
            _ = plugged_watch.changed() => {}
            accepted = listener.accept() => match accepted {
                // The port stays bound while unplugged, so that nothing else can take it.
                Ok(_) if !plugged => {}
                Ok((stream, _)) => accept_client(stream, &mut client, &shared).await,
                Err(error) => {
                    tracing::warn!(%error, "the simulated Alien reader cannot accept a client");
                    tokio::time::sleep(Duration::from_secs(1)).await;
                }
            },
        }
    }
}

async fn accept_client(
    mut stream: TcpStream,
    client: &mut JoinSet<io::Result<()>>,
    shared: &Arc<SharedState>,
) {
    if tokio::time::timeout(DISCONNECT_TIMEOUT, client.join_next()).await.is_err() {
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
        let kind =
            if shared.options.login { ConnectionKind::Network } else { ConnectionKind::Adapter };
        serve(stream, kind, &shared).await
    });
}
