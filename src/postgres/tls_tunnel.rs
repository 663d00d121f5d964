//! Reaches a Postgres whose certificate sqlx cannot parse, where `sslmode` asks for no check of it.
//!
//! sqlx parses the certificate even then, and refuses X.509 version 1, which Citus and older OpenSSL
//! make. It has no hook for this. So it connects to a private socket of ours, and we speak TLS.

use std::io;
use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use anyhow::Context;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};
use sqlx::postgres::PgSslMode;
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpStream, UnixListener, UnixStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsConnector;
use tokio_util::task::AbortOnDropHandle;

use super::{ConnectOptions, Error};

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
        let host = ServerName::try_from(server.get_host().trim_matches(['[', ']']).to_owned())?;
        let provider = CryptoProvider::get_default().context("TLS is not set up")?;
        let schemes = provider.signature_verification_algorithms.supported_schemes();
        let config = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(NoCheck(schemes)))
            .with_no_client_auth();
        let connector = TlsConnector::from(Arc::new(config));
        let task = tokio::spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                // A failure closes the client's connection, and the client reports that.
                connections.spawn(forward(client, host.clone(), port, connector.clone()));
            }
        });
        let options = server.clone().socket(folder.path()).ssl_mode(PgSslMode::Disable);
        Ok(Self { options, _task: AbortOnDropHandle::new(task), _folder: folder })
    }
}

async fn forward(
    mut client: UnixStream,
    host: ServerName<'static>,
    port: u16,
    connector: TlsConnector,
) -> io::Result<()> {
    let mut server = TcpStream::connect((&*host.to_str(), port)).await?;
    server.set_nodelay(true)?;
    server.write_all(&SSL_REQUEST).await?;
    if server.read_u8().await? == b'S' {
        copy_bidirectional(&mut client, &mut connector.connect(host, server).await?).await?;
    }
    Ok(())
}

/// Where any certificate is accepted, checking that the server holds its key would prove nothing.
#[derive(Debug)]
struct NoCheck(Vec<SignatureScheme>);

impl ServerCertVerifier for NoCheck {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        Ok(HandshakeSignatureValid::assertion())
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.clone()
    }
}
