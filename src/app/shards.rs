//! Spreads the samples over a Citus cluster, and holds them still there for a backup.

use anyhow::{bail, ensure};

use super::setup;
use crate::postgres::{self, Heartbeat, citus};
use crate::store::series::shards::{self, Placement};
use crate::store::{Connection, Db};

/// Where the samples are after [`distribute`].
#[derive(Debug)]
pub struct Distribution {
    pub shards: i64,
    pub workers: i64,
    /// False if they were there already.
    pub is_new: bool,
}

/// Updates the schema and moves the samples. It changes nothing unless the cluster can take them.
pub async fn distribute(db: &Db) -> anyhow::Result<Distribution> {
    let mut conn = db.dedicated().await?;
    citus::require_cluster(&mut conn).await?;
    let is_new = match shards::placement(&mut conn).await? {
        Placement::OneServer => true,
        Placement::Distributed { .. } => false,
        Placement::Unsupported => bail!(
            "Citus holds series or blocks in another way than Corkwatch needs; undo that with undistribute_table"
        ),
    };
    // A service that connected before the extension was made could not use distributed tables.
    ensure!(
        !is_new || !Heartbeat::is_any_running(&mut conn).await?,
        "a Corkwatch service is using the database; stop it first"
    );
    setup::upgrade(db).await?;
    let mut tx = postgres::begin(&mut conn).await?;
    shards::distribute(&mut tx).await?;
    let Placement::Distributed { shards, workers } = shards::placement(&mut tx).await? else {
        bail!("someone else has changed how Citus holds series or blocks");
    };
    tx.commit().await?;
    Ok(Distribution { shards, workers, is_new })
}

pub async fn are_distributed(conn: &mut Connection) -> anyhow::Result<bool> {
    Ok(shards::placement(conn).await? != Placement::OneServer)
}

/// Runs `dump` so that it sees every node at one moment. If the samples are distributed, no more are
/// written meanwhile.
pub async fn with_one_snapshot<T>(
    conn: &mut Connection,
    dump: impl FnOnce() -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    if !are_distributed(conn).await? {
        return dump();
    }
    let mut tx = postgres::begin(conn).await?;
    shards::pause_writes(&mut tx).await?;
    let dumped = dump()?;
    // This fails if the connection was lost, and writes therefore went on during the dump.
    tx.commit().await?;
    Ok(dumped)
}
