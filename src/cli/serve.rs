//! `corkwatch serve`: loads the configuration, and runs the service until a signal stops it.

use super::signal::stop_token;
use crate::config::{Config, ConfigArgs};
use crate::service::Service;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Let anybody sign in as an admin with one click. Only for a simulated cellar
    #[arg(long)]
    demo_sign_in: bool,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let stop = stop_token()?;
    if args.demo_sign_in {
        tracing::warn!("anybody who can reach the dashboard can sign in as an admin");
    }
    let config = Config { is_demo: args.demo_sign_in, ..args.config.load()? };
    Service::start(config, stop).await?.run().await
}
