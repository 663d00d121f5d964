//! `corkwatch backup` and `corkwatch restore`: save the database to a file, and put it back.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use tokio::task::block_in_place;

use super::database;
use crate::app::shards;
use crate::config::{Config, ConfigArgs};
use crate::postgres::backup::{self, DatabaseInfo, ToolConnection};
use crate::service::Server;
use crate::store::{Connection, Db};

#[derive(Debug, clap::Args)]
pub struct BackupArgs {
    /// The file to write. An earlier backup there is replaced once the new one is whole
    file: PathBuf,
    #[command(flatten)]
    config: ConfigArgs,
}

#[derive(Debug, clap::Args)]
pub struct RestoreArgs {
    /// A file from `corkwatch backup`
    file: PathBuf,
    /// Destroy what the database holds now
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    config: ConfigArgs,
}

/// Runs no migrations, so that a new release can make a backup before it upgrades the schema.
pub async fn back_up(BackupArgs { file, config }: BackupArgs) -> anyhow::Result<()> {
    let config = config.load()?;
    let shown = file.display();
    if file.metadata().is_ok_and(|old| !old.is_file() || old.len() > 0) {
        open_archive(&file).context("only an earlier backup is replaced")?;
    }
    let server = Server::shared(&config).await?;
    let (mut conn, connection, info) = inspect(&config, &server).await?;
    ensure!(info.is_ours, "the database holds no Corkwatch data; check the configuration");
    let dump = || block_in_place(|| backup::dump(&connection, &info, &file));
    let dumped = shards::with_one_snapshot(&mut conn, dump).await;
    block_in_place(|| dumped?.save()).with_context(|| format!("cannot write {shown}"))?;
    drop(conn);
    server.stop().await;
    println!("Saved the database to {shown}.");
    Ok(())
}

pub async fn restore(RestoreArgs { file, overwrite, config }: RestoreArgs) -> anyhow::Result<()> {
    let config = config.load()?;
    let archive = open_archive(&file)?;
    let server = Server::exclusive(&config).await?;
    let (mut conn, connection, info) = inspect(&config, &server).await?;
    ensure!(!info.is_in_use, "a Corkwatch service is using the database; stop it first");
    ensure!(
        overwrite || !info.has_tables,
        "the database is not empty; give --overwrite to destroy what it holds"
    );
    let was_distributed = shards::are_distributed(&mut conn).await?;
    drop(conn);
    block_in_place(|| backup::restore(&connection, &info, archive))
        .with_context(|| format!("cannot restore {}", file.display()))?;
    println!("Restored the database from {}.", file.display());
    if was_distributed {
        let distributed = database::distribute(&server).await;
        distributed
            .context("the samples are on the coordinator; run `corkwatch database distribute`")?;
    }
    server.stop().await;
    Ok(())
}

async fn inspect(
    config: &Config,
    server: &Server,
) -> anyhow::Result<(Connection, ToolConnection, DatabaseInfo)> {
    let db = Db::new(server.options.clone());
    let mut conn = db.dedicated().await.context("cannot connect to the database")?;
    let connection = match &config.database_url {
        Some(url) => ToolConnection::external(url.expose())?,
        None => ToolConnection::private(&server.options),
    };
    let info = DatabaseInfo::of(&mut conn).await?;
    Ok((conn, connection, info))
}

fn open_archive(path: &Path) -> anyhow::Result<File> {
    let shown = path.display();
    let is_file = path.metadata().with_context(|| format!("cannot read {shown}"))?.is_file();
    ensure!(is_file, "{shown} is not a file");
    let mut file = File::open(path).with_context(|| format!("cannot read {shown}"))?;
    // How every archive in pg_dump's custom format starts.
    let mut magic = [0; 5];
    ensure!(file.read_exact(&mut magic).is_ok() && &magic == b"PGDMP", "{shown} is not a backup");
    file.rewind()?;
    Ok(file)
}
