//! `corkwatch database distribute`: spreads the samples over a Citus cluster.

use anyhow::ensure;

use crate::app::shards::{self, Distribution};
use crate::config::ConfigArgs;
use crate::postgres;
use crate::service::Server;
use crate::store::Db;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Spread the samples over the workers of a Citus cluster. It can be run again
    Distribute(ConfigArgs),
}

pub async fn run(Command::Distribute(config): Command) -> anyhow::Result<()> {
    let config = config.load()?;
    ensure!(
        config.database_url.is_some(),
        "the private Postgres cannot be distributed; set database_url to the coordinator of a Citus cluster"
    );
    distribute(&Server::shared(&config).await?).await
}

/// Prints where the samples are afterwards.
pub(super) async fn distribute(server: &Server) -> anyhow::Result<()> {
    let db = Db::new(server.options.clone());
    let Distribution { shards, workers, is_new } =
        shards::distribute(&db).await.map_err(explain)?;
    db.close().await;
    let state = if is_new { "now" } else { "already" };
    let plural = if workers == 1 { "" } else { "s" };
    println!("The samples are {state} in {shards} shards on {workers} worker{plural}.");
    Ok(())
}

fn explain(error: anyhow::Error) -> anyhow::Error {
    let advice = if postgres::is_permission_denied(&error) {
        "the role in database_url must own Corkwatch's tables, and be allowed to create in their schema on every node"
    } else {
        "cannot distribute the samples"
    };
    error.context(advice)
}
