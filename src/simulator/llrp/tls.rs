//! Puts TLS in front of the simulated reader. Like a real one, it says nothing to a plain client.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;

/// `pem` is a file with a certificate and its key.
pub fn acceptor(pem: &Path) -> anyhow::Result<TlsAcceptor> {
    let provider = Arc::new(crate::tls::provider());
    let certificate = CertificateDer::from_pem_file(pem)?;
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(vec![certificate], PrivateKeyDer::from_pem_file(pem)?)?;
    Ok(Arc::new(config).into())
}

/// Passes each client on to the `plain` reader.
pub async fn serve(listener: TcpListener, acceptor: TlsAcceptor, plain: SocketAddr) {
    let mut clients = JoinSet::new();
    while let Ok((client, _)) = listener.accept().await {
        while clients.try_join_next().is_some() {}
        clients.spawn(forward(client, acceptor.clone(), plain));
    }
}

async fn forward(client: TcpStream, acceptor: TlsAcceptor, plain: SocketAddr) -> io::Result<()> {
    client.set_nodelay(true)?;
    let mut client = acceptor.accept(client).await?;
    let mut reader = TcpStream::connect(plain).await?;
    reader.set_nodelay(true)?;
    copy_bidirectional(&mut client, &mut reader).await.map(drop)
}
