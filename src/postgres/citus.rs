//! Notices the Citus extension, and says whether its cluster can take tables.
//!
//! Statements that name Citus's own tables and functions are not checked by the compiler, whose
//! scratch Postgres has no Citus. `tests/it/citus.rs` runs them.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::ensure;
use sqlx::Executor;

use super::Connection;

/// A process uses one database, so this need not be kept for each connection.
static IS_INSTALLED: AtomicBool = AtomicBool::new(false);

/// Whether the database has the extension, and so may have distributed tables. It is known once any
/// connection has been made.
pub fn is_installed() -> bool {
    IS_INSTALLED.load(Ordering::Relaxed)
}

/// Looks for the extension, and adapts the session to it.
pub(super) async fn configure_session(conn: &mut Connection) -> sqlx::Result<()> {
    let query = sqlx::query_scalar!(
        r#"SELECT EXISTS (SELECT FROM pg_extension WHERE extname = 'citus') AS "exists!""#
    );
    if query.fetch_one(&mut *conn).await? {
        IS_INSTALLED.store(true, Ordering::Relaxed);
        // Citus needs the values of the parameters to plan a statement for several shards.
        conn.execute("SET plan_cache_mode = auto").await?;
    }
    Ok(())
}

/// Citus refuses to change a function or a type in a transaction that has used several connections
/// to one worker. After this statement it uses one. Without Citus, the statement has no effect.
pub(super) const ALLOW_SCHEMA_CHANGES_SQL: &str = "SET citus.multi_shard_modify_mode = sequential;";

pub(super) async fn prepare_to_migrate(conn: &mut Connection) -> sqlx::Result<()> {
    if is_installed() {
        conn.execute(ALLOW_SCHEMA_CHANGES_SQL).await?;
        // Citus warns of each view that it keeps on the coordinator, which is where ours belong.
        conn.execute("SET client_min_messages = error").await?;
    }
    Ok(())
}

/// Fails, with advice, unless this is the coordinator of a cluster with a worker.
pub async fn require_cluster(conn: &mut Connection) -> anyhow::Result<()> {
    ensure!(
        is_installed(),
        "the database has no Citus extension; as a superuser, run CREATE EXTENSION citus in it on every node"
    );
    let query = sqlx::query_as(
        "SELECT (SELECT groupid = 0 FROM pg_dist_local_group), EXISTS (
             SELECT FROM pg_dist_node WHERE groupid <> 0 AND noderole = 'primary' AND isactive AND shouldhaveshards
         )",
    );
    let (is_coordinator, has_workers): (bool, bool) = query.fetch_one(conn).await?;
    ensure!(is_coordinator, "database_url names a Citus worker; it must name the coordinator");
    ensure!(
        has_workers,
        "the Citus cluster has no workers; as a superuser, add each with citus_add_node in this database"
    );
    Ok(())
}
