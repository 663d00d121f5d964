//! Postgres as a server: the connection pool, the private cluster, Citus and backups. Nothing here
//! knows what the tables hold; that is `store`'s job.

pub mod backup;
pub mod citus;
pub mod cluster;
mod error;
mod heartbeat;
mod lock;
mod options;
mod pool;
mod tls_tunnel;

use sqlx::migrate::Migrator;

pub use error::{Error, Result, is_permission_denied};
pub use heartbeat::Heartbeat;
pub use lock::Lock;
pub use options::connect_options;
pub use pool::{Db, with_timeout};
pub use sqlx::PgConnection as Connection;
pub use sqlx::postgres::PgConnectOptions as ConnectOptions;
pub use tls_tunnel::TlsTunnel;

/// A connection inside a transaction. A function that takes one commits together with whatever else
/// its caller does, and any lock that it takes lasts until then.
pub type Transaction<'c> = sqlx::PgTransaction<'c>;
/// A connection that goes back to the pool when it is dropped.
pub type PooledConnection = sqlx::pool::PoolConnection<sqlx::Postgres>;

static MIGRATIONS: Migrator = sqlx::migrate!();

/// Starts a transaction on a connection that the caller keeps.
pub async fn begin(conn: &mut Connection) -> Result<Transaction<'_>> {
    Ok(sqlx::Connection::begin(conn).await?)
}
