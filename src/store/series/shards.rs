//! Spreads `series` and `blocks` over a Citus cluster, and keeps reads and writes of them in order
//! there. All other tables stay on the coordinator.

use crate::domain::units::SensorId;
use crate::postgres::{Lock, citus};
use crate::store::{Connection, Result, Transaction};

/// Where the samples are.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Placement {
    OneServer,
    /// As [`distribute`] leaves them.
    Distributed {
        shards: i64,
        workers: i64,
    },
    /// Someone has given the tables to Citus in another way.
    Unsupported,
}

pub async fn placement(conn: &mut Connection) -> Result<Placement> {
    if !citus::is_installed() {
        return Ok(Placement::OneServer);
    }
    let query = sqlx::query_as(
        "SELECT count(DISTINCT logicalrelid), count(DISTINCT shardminvalue), count(DISTINCT groupid),
             count(DISTINCT colocationid) = 1
                 AND bool_and(partmethod = 'h' AND column_to_column_name(logicalrelid, partkey) = 'sensor_id')
         FROM pg_dist_partition JOIN pg_dist_shard USING (logicalrelid) JOIN pg_dist_placement USING (shardid)
         WHERE logicalrelid IN (to_regclass('series'), to_regclass('blocks'))",
    );
    let (tables, shards, workers, is_by_sensor): (i64, i64, i64, bool) =
        query.fetch_one(conn).await?;
    Ok(match tables {
        0 => Placement::OneServer,
        2 if is_by_sensor && shards > 1 => Placement::Distributed { shards, workers },
        _ => Placement::Unsupported,
    })
}

/// Moves the samples to the workers, unless Citus has the tables already. A sensor's row of `series`
/// and its blocks share a worker, so one statement sees both as they were at one moment.
///
/// There are at least two shards, because Citus commits a write to one shard in a single phase. A
/// crash could then keep the samples, but lose their row in `changes`.
pub async fn distribute(tx: &mut Transaction<'_>) -> Result<()> {
    Lock::Samples.hold(tx).await?;
    if placement(tx).await? != Placement::OneServer {
        return Ok(());
    }
    let statements = "
        SELECT create_distributed_function('wait_for_prepared_transactions()');
        SELECT create_distributed_table('series', 'sensor_id',
            shard_count => greatest(2, current_setting('citus.shard_count')::int));
        SELECT create_distributed_table('blocks', 'sensor_id', colocate_with => 'series');
        SELECT truncate_local_data_after_distributing_table('series');
        SELECT truncate_local_data_after_distributing_table('blocks');
        ANALYZE series, blocks";
    sqlx::Executor::execute(&mut **tx, statements).await?;
    Ok(())
}

/// Makes this the only transaction that writes samples. Citus runs only one update of many shards
/// at a time anyway, but two writers that each held some of its locks would deadlock.
pub(super) async fn lock_for_writing(tx: &mut Transaction<'_>) -> Result<()> {
    if citus::is_installed() {
        Lock::Samples.hold(tx).await?;
    }
    Ok(())
}

/// Until the transaction ends, the workers hold exactly the samples that the coordinator has
/// committed. A backup needs that, because Citus has no snapshot that spans its nodes.
pub async fn pause_writes(tx: &mut Transaction<'_>) -> Result<()> {
    lock_for_writing(tx).await?;
    let query = sqlx::query!("SELECT FROM series WHERE NOT wait_for_prepared_transactions()");
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Returns once the workers show every sample of these sensors that the coordinator has committed.
/// Without it, a verdict could follow a write's row in `changes` or `till_tags` and miss its samples.
pub(super) async fn wait_for_commits(conn: &mut Connection, sensors: &[SensorId]) -> Result<()> {
    if citus::is_installed() {
        let query = sqlx::query!(
            "SELECT FROM series WHERE sensor_id = ANY($1) AND NOT wait_for_prepared_transactions()",
            sensors as _,
        );
        query.execute(conn).await?;
    }
    Ok(())
}
