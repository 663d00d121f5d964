//! `corkwatch serve`.

use super::signal::stop_token;
use crate::config::ConfigArgs;
use crate::service::Service;

pub async fn run(args: ConfigArgs) -> anyhow::Result<()> {
    let stop = stop_token()?;
    Service::start(args.load()?, stop).await?.run().await
}
