//! Advisory locks, by which instances that share a database keep out of each other's way.

use super::{Connection, Result, Transaction};

/// The numbers are the locks' keys. Instances of different releases must agree on them.
#[derive(Debug, Clone, Copy)]
#[repr(i64)]
pub enum Lock {
    /// Held while tags get rows, or change the bottle that they belong to.
    NewTags = 0x636F_726B_0001,
    /// Held by the one instance that keeps the cached verdicts up to date.
    VerdictUpdater,
    /// Held while alerts are brought up to date.
    Alerts,
    /// On Citus, held while samples are written, backed up or moved to the workers.
    Samples,
    /// Shared by those who store batches of readings. One that has lost a deadlock holds it alone.
    Batches,
}

impl Lock {
    /// Waits for the lock, and holds it until the transaction ends.
    pub async fn hold(self, tx: &mut Transaction<'_>) -> Result<()> {
        sqlx::query!("SELECT pg_advisory_xact_lock($1)", self as i64).execute(&mut **tx).await?;
        Ok(())
    }

    /// The same, but others may share it meanwhile.
    pub async fn share(self, tx: &mut Transaction<'_>) -> Result<()> {
        let query = sqlx::query!("SELECT pg_advisory_xact_lock_shared($1)", self as i64);
        query.execute(&mut **tx).await?;
        Ok(())
    }

    /// Takes the lock if it is free, and holds it until the transaction ends.
    pub async fn try_hold(self, tx: &mut Transaction<'_>) -> Result<bool> {
        let query =
            sqlx::query_scalar!(r#"SELECT pg_try_advisory_xact_lock($1) AS "taken!""#, self as i64);
        Ok(query.fetch_one(&mut **tx).await?)
    }

    /// Takes the lock if it is free, and holds it until the connection closes.
    pub async fn try_hold_for_session(self, conn: &mut Connection) -> Result<bool> {
        let query =
            sqlx::query_scalar!(r#"SELECT pg_try_advisory_lock($1) AS "taken!""#, self as i64);
        Ok(query.fetch_one(conn).await?)
    }
}
