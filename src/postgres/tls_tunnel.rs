//! Reaches a Postgres whose certificate sqlx cannot parse, where `sslmode` asks for no check of it.
//!
//! sqlx parses the certificate even then, and refuses X.509 version 1, which Citus and older OpenSSL
//! make. It has no hook for this. So it connects to a private socket of ours, and we speak TLS.

use std::io;
use std::os::unix::fs::PermissionsExt;

use sqlx::postgres::PgSslMode;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio_util::task::AbortOnDropHandle;

use super::{ConnectOptions, Error};
use crate::tls;

/// The protocol's `SSLRequest` message: its length, and the code 80877103.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xD2, 0x16, 0x2F];

/// Dropping it closes all its connections.
#[derive(Debug)]
pub struct TlsTunnel {
    /// How to connect through it.
    pub options: ConnectOptions,
    _task: AbortOnDropHandle<()>,
    _folder: TempDir,
}

impl TlsTunnel {
    /// Whether a tunnel would get past this failure to connect with `options`.
    pub fn would_mend(options: &ConnectOptions, error: &Error) -> bool {
        let Error::Database(sqlx::Error::Io(error)) = error else { return false };
        let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
        matches!(options.get_ssl_mode(), PgSslMode::Prefer | PgSslMode::Require)
            && matches!(cause, Some(rustls::Error::InvalidCertificate(_)))
    }

    pub fn open(server: &ConnectOptions) -> anyhow::Result<Self> {
        let folder =
            tempfile::Builder::new().permissions(PermissionsExt::from_mode(0o700)).tempdir()?;
        let port = server.get_port();
        let listener = UnixListener::bind(folder.path().join(format!(".s.PGSQL.{port}")))?;
        let host = server.get_host().trim_matches(['[', ']']).to_owned();
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                // A failure closes the client's connection, and the client reports that.
                connections.spawn(forward(client, host.clone(), port));
            }
        });
        let options = server.clone().socket(folder.path()).ssl_mode(PgSslMode::Disable);
        Ok(Self { options, _task: AbortOnDropHandle::new(task), _folder: folder })
    }
}

async fn forward(mut client: UnixStream, host: String, port: u16) -> io::Result<()> {
    let mut server = TcpStream::connect((&*host, port)).await?;
    server.set_nodelay(true)?;
    server.write_all(&SSL_REQUEST).await?;
    if server.read_u8().await? == b'S' {
        copy_bidirectional(&mut client, &mut tls::connect(server, &host, None).await?).await?;
    }
    Ok(())
}
