//! The byte stream under every driver: TCP, TLS or a serial port, with wire logging.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_serial::SerialPortBuilderExt;

use super::{Address, DriverError, Protocol, ReaderSettings};
use crate::tls;

/// A reader is on the local network, so waiting longer would only delay the report that it cannot
/// be reached.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<S: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for S {}

/// An open connection. A read of no bytes means that it has closed, on a serial port too.
pub struct Transport {
    stream: Box<dyn Stream>,
    /// The protocol whose bytes are logged, if any are.
    wire_log: Option<Protocol>,
    is_hidden: bool,
    is_serial: bool,
}

impl Transport {
    pub async fn open(settings: &ReaderSettings) -> Result<Self, DriverError> {
        let stream: Box<dyn Stream> = match &settings.url.address {
            address @ Address::Tcp { host, port } => {
                let stream =
                    connect_tcp(host, *port).await.map_err(|cause| match cause.kind() {
                        io::ErrorKind::ConnectionRefused => {
                            DriverError::ConnectionRefused(address.to_string())
                        }
                        _ => DriverError::Unreachable { address: address.to_string(), cause },
                    })?;
                match settings.url.tls {
                    None => Box::new(stream),
                    Some(options) => {
                        let handshake = tls::connect(stream, host, options.fingerprint);
                        let secured = timeout(HANDSHAKE_TIMEOUT, handshake).await;
                        let secured = secured.unwrap_or_else(|elapsed| Err(elapsed.into()));
                        Box::new(secured.map_err(DriverError::Tls)?)
                    }
                }
            }
            Address::Serial { path, baud } => {
                let port = tokio_serial::new(path, *baud).open_native_async();
                Box::new(port.map_err(|error| serial_error(path, &error))?)
            }
        };
        let wire_log = settings.wire_log.then_some(settings.url.protocol);
        Ok(Self { stream, wire_log, is_hidden: false, is_serial: settings.url.is_serial() })
    }

    /// Keeps the bytes out of the wire log while we log in. Both directions are hidden, since a
    /// reader may echo the password.
    pub fn hide_from_wire_log(&mut self, is_hidden: bool) {
        self.is_hidden = is_hidden;
    }

    fn log(&self, direction: &str, bytes: &[u8]) {
        let shown = match self.wire_log {
            None => return,
            Some(_) if self.is_hidden => "(login not shown)".to_owned(),
            Some(Protocol::Llrp) => hex::encode(bytes),
            Some(Protocol::Alien) => bytes.escape_ascii().to_string(),
        };
        tracing::info!(target: "corkwatch::wire", "{direction} {shown}");
    }
}

async fn connect_tcp(host: &str, port: u16) -> io::Result<TcpStream> {
    let stream = timeout(CONNECT_TIMEOUT, TcpStream::connect((host, port))).await??;
    // Both protocols send short requests and wait for the answers, so batching only adds delay.
    stream.set_nodelay(true)?;
    Ok(stream)
}

fn serial_error(path: &str, error: &tokio_serial::Error) -> DriverError {
    use tokio_serial::ErrorKind;
    let cause = match error.kind() {
        ErrorKind::Io(io::ErrorKind::NotFound) => return DriverError::NoDevice(path.to_owned()),
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => {
            "permission is denied; add this account to the device's group, usually dialout".into()
        }
        ErrorKind::NoDevice => format!("another program may be using it ({error})"),
        _ => error.to_string(),
    };
    DriverError::Serial { path: path.to_owned(), cause }
}

impl AsyncRead for Transport {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        ready!(Pin::new(&mut self.stream).poll_read(cx, buf))?;
        self.log("<", &buf.filled()[before..]);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Transport {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(Pin::new(&mut self.stream).poll_write(cx, bytes))?;
        self.log(">", &bytes[..written]);
        Poll::Ready(Ok(written))
    }

    /// Only TLS buffers. Flushing a serial port would block the thread in `tcdrain`.
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if self.is_serial { Poll::Ready(Ok(())) } else { Pin::new(&mut self.stream).poll_flush(cx) }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
