//! Which instance holds which reader, by the database's clock.
//!
//! Each function commits as it goes: an instance that is cut off half-way leaves no lock that would
//! keep another from taking over.

use std::time::Duration;

use super::{Connection, Result};

/// How long an instance keeps its readers after it last checked in.
pub const TERM: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq, sqlx::Type)]
#[sqlx(transparent)]
pub struct InstanceId(i64);

/// One run of the service.
#[derive(Debug)]
pub struct Instance {
    pub id: InstanceId,
    home: String,
    name: String,
}

#[derive(Debug, sqlx::FromRow)]
pub struct Lease {
    pub reader: String,
    pub holder: InstanceId,
    /// Its holder has stopped, died or been cut off.
    pub has_lapsed: bool,
    /// Its holder cannot reach it.
    pub is_offered: bool,
    /// Whether an instance other than the one that asks could poll it.
    pub has_rival: bool,
}

impl Instance {
    /// `home` is the same for every run from one data directory.
    pub fn new(home: &str, name: &str) -> Self {
        Self { id: InstanceId(fastrand::i64(..)), home: home.to_owned(), name: name.to_owned() }
    }

    /// Renews all our leases, and says which readers we could poll.
    pub async fn check_in(&self, conn: &mut Connection, readers: &[&str]) -> Result<()> {
        sqlx::query(
            "INSERT INTO instances (id, home, name, readers, expires_at) VALUES ($1, $2, $3, $4, now() + $5)
             ON CONFLICT (id) DO UPDATE SET readers = $4, expires_at = excluded.expires_at",
        )
        .bind(self.id)
        .bind(&self.home)
        .bind(&self.name)
        .bind(readers)
        .bind(TERM)
        .execute(conn)
        .await?;
        Ok(())
    }

    /// Takes over from our own earlier runs, forgetting their readers that are not among `readers`.
    /// Do it once, so that two copies of one data directory do not take turns for ever.
    pub async fn inherit(&self, conn: &mut Connection, readers: &[&str]) -> Result<()> {
        for statement in [
            "DELETE FROM readers r USING instances i
             WHERE i.id = holder AND home = $2 AND r.name <> ALL($3)",
            "UPDATE readers SET holder = $1, is_offered = false FROM instances i
             WHERE i.id = holder AND home = $2",
            "DELETE FROM instances WHERE id <> $1 AND (home = $2 OR expires_at < now())
                 AND id NOT IN (SELECT holder FROM readers)",
        ] {
            let query = sqlx::query(statement).bind(self.id).bind(&self.home).bind(readers);
            query.execute(&mut *conn).await?;
        }
        Ok(())
    }

    pub async fn survey(&self, conn: &mut Connection) -> Result<Vec<Lease>> {
        let query = sqlx::query_as(
            "SELECT r.name AS reader, holder, expires_at < now() AS has_lapsed,
                 is_offered OR r.name <> ALL(i.readers) AS is_offered,
                 EXISTS (SELECT FROM instances o WHERE o.id <> $1 AND o.expires_at >= now() AND r.name = ANY(o.readers)) AS has_rival
             FROM readers r JOIN instances i ON i.id = holder",
        );
        Ok(query.bind(self.id).fetch_all(conn).await?)
    }

    /// Takes a reader from `holder`, or one that nobody has held. `false` if another was quicker.
    pub async fn take(
        &self,
        conn: &mut Connection,
        reader: &str,
        holder: Option<InstanceId>,
    ) -> Result<bool> {
        let query = sqlx::query(
            "INSERT INTO readers AS r (name, holder) VALUES ($1, $2)
             ON CONFLICT (name) DO UPDATE SET holder = $2, is_offered = false WHERE r.holder = $3",
        );
        Ok(query.bind(reader).bind(self.id).bind(holder).execute(conn).await?.rows_affected() > 0)
    }

    /// Ends all our leases at once.
    pub async fn resign(&self, conn: &mut Connection) -> Result<()> {
        let query = sqlx::query("UPDATE instances SET expires_at = now() WHERE id = $1");
        query.bind(self.id).execute(conn).await?;
        Ok(())
    }
}

/// Spares this session's commits their wait for the disk. A crash loses nothing that the next
/// second does not write again.
pub async fn commit_lightly(conn: &mut Connection) -> Result<()> {
    sqlx::query("SET synchronous_commit = off").execute(conn).await?;
    Ok(())
}
