//! `corkwatch health`: asks the local service whether it is ready. It is the health check for
//! container images that have no curl.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Context, ensure};

use crate::config::ConfigArgs;

/// Longer than the service takes to give up on a silent database.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(8);

pub async fn run(args: ConfigArgs) -> anyhow::Result<()> {
    let mut address = args.load()?.listen;
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    // A small image may have no root certificates, so none are loaded.
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(REQUEST_TIMEOUT);
    let answer = client.build()?.get(format!("http://{address}/readyz")).send().await;
    let status = answer.with_context(|| format!("no service answers at {address}"))?.status();
    ensure!(status.is_success(), "the service at {address} is not ready: {status}");
    println!("ready");
    Ok(())
}
