//! The simulated LLRP reader's TCP server, which serves one client at a time.

use std::collections::BTreeSet;
use std::future::pending;
use std::io;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::device::Device;
use crate::domain::tag::Antenna;
use crate::rfid::protocol::llrp::Frame;

/// A client that lets this many bytes go unread is dropped.
const MAX_BACKLOG_BYTES: usize = 32 << 20;

/// The faults that a test or a scenario has injected into the reader.
#[derive(Debug, Clone, Default)]
pub struct InjectedFaults {
    pub cuts: u64,
    pub silent: bool,
    pub unplugged: BTreeSet<Antenna>,
}

struct ClientConnection {
    stream: TcpStream,
    received: BytesMut,
}

pub async fn run(
    listener: TcpListener,
    mut device: Device,
    mut faults: watch::Receiver<InjectedFaults>,
) {
    let mut client = None;
    let mut known = InjectedFaults::default();
    loop {
        tokio::select! {
            // The order matters: apply an injected fault before any later request, and notice that
            // a client has left before accepting its next connection.
            biased;
            Ok(()) = faults.changed() => {
                let latest = faults.borrow_and_update().clone();
                if latest.cuts != known.cuts {
                    client = None;
                }
                device.set_unplugged(&latest.unplugged);
                known = latest;
            }
            served = serve(client.as_mut(), &mut device, known.silent) => {
                if served.is_err() || device.should_disconnect() || device.send_buffer.backlog() > MAX_BACKLOG_BYTES {
                    client = None;
                }
            }
            accepted = listener.accept() => match accepted {
                Ok((mut stream, _)) if client.is_some() && !known.silent => {
                    // This cannot block, since a few bytes fit any new socket. An error means that
                    // the new client has already left.
                    let _ = stream.write_all(&device.send_buffer.reject_second_client()).await;
                }
                Ok((stream, _)) => {
                    let _ = stream.set_nodelay(true);
                    client = Some(ClientConnection { stream, received: BytesMut::new() });
                    device.start_connection(Instant::now());
                }
                Err(error) => {
                    tracing::warn!(%error, "the simulated LLRP reader cannot accept a client");
                    sleep(Duration::from_secs(1)).await;
                }
            },
        }
    }
}

/// Does one read, write or timer tick for the client, if there is one. It is safe to cancel.
async fn serve(
    client: Option<&mut ClientConnection>,
    device: &mut Device,
    silent: bool,
) -> io::Result<()> {
    let Some(ClientConnection { stream, received }) = client else { return pending().await };
    let (mut input, mut output) = stream.split();
    let due = device.due().filter(|_| !silent);
    tokio::select! {
        written = output.write(&device.send_buffer.bytes), if !silent && !device.send_buffer.bytes.is_empty() => {
            device.send_buffer.bytes.advance(written?);
        }
        read = input.read_buf(received) => {
            if read? == 0 {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if silent {
                received.clear();
            }
            while let Some(frame) = Frame::split(received).map_err(io::Error::other)? {
                device.handle_frame(&frame, Instant::now());
            }
        }
        () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
            device.tick(Instant::now());
        }
    }
    Ok(())
}
