//! `corkwatch simulate`: simulated readers, for a service that runs elsewhere.

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use url::Url;

use super::signal::stop_token;
use crate::domain::units::Timestamp;
use crate::simulator::cellar::{ApiClient, Cellar, Scenario, SimulatedReaders};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The cellar to simulate [default: the demo's]
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// The moment from which the scenario's times count, in RFC 3339 [default: now, or as in the
    /// earlier --fill]
    #[arg(long, value_name = "TIME")]
    epoch: Option<Timestamp>,
    /// Where the first reader listens; the others take the ports after it. Port 0 takes free ones
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    /// First give the service at this address the cellar's past, using CORKWATCH_ADMIN_KEY
    #[arg(long, value_name = "URL")]
    fill: Option<Url>,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let stop = stop_token()?;
    stop.run_until_cancelled(simulate(args)).await.unwrap_or(Ok(()))
}

async fn simulate(args: Args) -> anyhow::Result<()> {
    let cellar = Cellar::new(Scenario::load(args.scenario.as_deref())?)?;
    let epoch = match args.fill {
        None => args.epoch.unwrap_or_else(Timestamp::now),
        Some(service) => {
            let key = std::env::var("CORKWATCH_ADMIN_KEY")
                .context("--fill needs a key to the service in CORKWATCH_ADMIN_KEY")?;
            (cellar.fill(&ApiClient::new(service, key)?, args.epoch).await)
                .context("cannot fill the service")?
        }
    };
    let readers = SimulatedReaders::start(cellar, epoch, args.listen).await?;
    for (reader, url) in readers.iter() {
        writeln!(std::io::stdout(), "{} {url}", reader.name)?;
    }
    std::future::pending().await
}
