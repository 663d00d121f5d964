//! Leases: which instance of the service polls which reader, by the database's clock.
//!
//! Each statement commits by itself. So an instance that loses its connection half-way leaves no
//! lock that would keep another from taking over.

use std::time::Duration;

use super::{Connection, Result};
use crate::domain::units::InstanceId;

/// How long an instance keeps its readers after it last renewed its leases.
pub const LEASE_DURATION: Duration = Duration::from_secs(10);

/// One run of the service.
#[derive(Debug)]
pub struct Instance {
    pub id: InstanceId,
    /// The same for every run from one data directory.
    data_dir_id: String,
    name: String,
}

#[derive(Debug)]
pub struct Lease {
    pub reader: String,
    pub holder: InstanceId,
    /// Its holder has stopped, died or lost the database.
    pub has_lapsed: bool,
    /// Its holder cannot reach the reader, so another instance may take it.
    pub is_offered: bool,
    /// Whether an instance other than the one that asks could poll the reader.
    pub has_other_candidate: bool,
}

impl Instance {
    pub fn new(data_dir_id: &str, name: &str) -> Self {
        let id = InstanceId(fastrand::i64(..));
        Self { id, data_dir_id: data_dir_id.to_owned(), name: name.to_owned() }
    }

    /// Renews all our leases, and records which readers we could poll.
    pub async fn renew(&self, conn: &mut Connection, readers: &[&str]) -> Result<()> {
        sqlx::query!(
            "INSERT INTO instances (id, home, name, readers, expires_at) VALUES ($1, $2, $3, $4, now() + $5::interval)
             ON CONFLICT (id) DO UPDATE SET readers = $4, expires_at = excluded.expires_at",
            self.id.0,
            self.data_dir_id,
            self.name,
            readers as _,
            LEASE_DURATION as _,
        )
        .execute(conn)
        .await?;
        Ok(())
    }

    /// Takes the leases of earlier runs from our data directory, and forgets those of their readers
    /// that are not among `readers`. Call it only once in a run. Otherwise two copies of one data
    /// directory would take the readers from each other for ever.
    pub async fn inherit(&self, conn: &mut Connection, readers: &[&str]) -> Result<()> {
        let forget_readers = sqlx::query!(
            "DELETE FROM readers r USING instances i WHERE i.id = holder AND home = $1 AND r.name <> ALL($2)",
            self.data_dir_id,
            readers as _,
        );
        forget_readers.execute(&mut *conn).await?;
        let take_readers = sqlx::query!(
            "UPDATE readers SET holder = $1, is_offered = false FROM instances i WHERE i.id = holder AND home = $2",
            self.id.0,
            self.data_dir_id,
        );
        take_readers.execute(&mut *conn).await?;
        let forget_instances = sqlx::query!(
            "DELETE FROM instances WHERE id <> $1 AND (home = $2 OR expires_at < now())
                 AND id NOT IN (SELECT holder FROM readers)",
            self.id.0,
            self.data_dir_id,
        );
        forget_instances.execute(conn).await?;
        Ok(())
    }

    /// Every instance's leases.
    pub async fn all_leases(&self, conn: &mut Connection) -> Result<Vec<Lease>> {
        let query = sqlx::query_as!(
            Lease,
            r#"SELECT r.name AS reader, holder, expires_at < now() AS "has_lapsed!",
                 is_offered OR r.name <> ALL(i.readers) AS "is_offered!",
                 EXISTS (
                     SELECT FROM instances o WHERE o.id <> $1 AND o.expires_at >= now() AND r.name = ANY(o.readers)
                 ) AS "has_other_candidate!"
             FROM readers r JOIN instances i ON i.id = holder"#,
            self.id.0,
        );
        Ok(query.fetch_all(conn).await?)
    }

    /// Takes a reader from `holder`, or one that nobody has held. Returns false if another instance
    /// took it first.
    pub async fn take(
        &self,
        conn: &mut Connection,
        reader: &str,
        holder: Option<InstanceId>,
    ) -> Result<bool> {
        let query = sqlx::query!(
            "INSERT INTO readers AS r (name, holder) VALUES ($1, $2)
             ON CONFLICT (name) DO UPDATE SET holder = $2, is_offered = false WHERE r.holder = $3",
            reader,
            self.id.0,
            holder as _,
        );
        Ok(query.execute(conn).await?.rows_affected() > 0)
    }

    /// Deletes a reader's lease and status, unless another instance has taken it.
    pub async fn forget(&self, conn: &mut Connection, reader: &str) -> Result<()> {
        let query =
            sqlx::query!("DELETE FROM readers WHERE name = $1 AND holder = $2", reader, self.id.0);
        query.execute(conn).await?;
        Ok(())
    }

    /// Ends all our leases at once.
    pub async fn release_all(&self, conn: &mut Connection) -> Result<()> {
        let query =
            sqlx::query!("UPDATE instances SET expires_at = now() WHERE id = $1", self.id.0);
        query.execute(conn).await?;
        Ok(())
    }
}

/// Lets this connection's commits return without waiting for the disk. Leases are written again each
/// second, so a crash of Postgres loses nothing that matters.
pub async fn use_asynchronous_commits(conn: &mut Connection) -> Result<()> {
    sqlx::query!("SET synchronous_commit = off").execute(conn).await?;
    Ok(())
}
