//! API keys, of which only a hash is kept.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::{Connection, Db, Error, Result, audit};
use crate::domain::units::{Name, Timestamp};

/// How long an instance may go on using the answer of [`find`].
pub const TRUSTED_FOR: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Everything, including users and keys
    Admin,
    /// Everything but users and keys
    Staff,
    /// Read bottles and verdicts, verify, sell and take returns
    Checkout,
    /// Post readings
    Ingest,
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&super::types::to_word(self))
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Key {
    pub name: Name,
    pub role: Role,
    pub created_at: Timestamp,
}

/// 256 random bits, as text that is safe in a header, a cookie or an address.
pub fn new_secret() -> String {
    let mut bytes = [0; 32];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    hex::encode(bytes)
}

pub fn hash(secret: &str) -> [u8; 32] {
    Sha256::digest(secret).into()
}

/// Returns the key with its secret, which cannot be had again.
pub async fn create(
    conn: &mut Connection,
    name: &Name,
    role: Role,
    actor: &str,
) -> Result<(Key, String)> {
    let secret = format!("cw_{}", new_secret());
    let taken = || format!("there is already a key named \"{name}\"");
    let key =
        sqlx::query_as("INSERT INTO api_keys (name, role, hash) VALUES ($1, $2, $3) RETURNING *")
            .bind(name)
            .bind(role)
            .bind(hash(&secret))
            .fetch_one(&mut *conn)
            .await
            .map_err(|error| Error::from(error).on_constraint("key_names_are_unique", taken))?;
    audit::record(conn, actor, "key.create", json!({"name": name, "role": role})).await?;
    Ok((key, secret))
}

pub async fn find(conn: &mut Connection, secret: &str) -> Result<Option<Key>> {
    let query = sqlx::query_as("SELECT * FROM api_keys WHERE hash = $1 AND revoked_at IS NULL");
    Ok(query.bind(hash(secret)).fetch_optional(conn).await?)
}

pub async fn list(conn: &mut Connection) -> Result<Vec<Key>> {
    let query = sqlx::query_as("SELECT * FROM api_keys WHERE revoked_at IS NULL ORDER BY name");
    Ok(query.fetch_all(conn).await?)
}

/// Returns once no instance takes the key any more.
pub async fn revoke(db: &Db, name: &Name, actor: &str) -> Result<()> {
    let mut tx = db.begin().await?;
    let query = sqlx::query(
        "UPDATE api_keys SET revoked_at = now() WHERE name = $1 AND revoked_at IS NULL",
    );
    if query.bind(name).execute(&mut *tx).await?.rows_affected() == 0 {
        return Err(Error::NotFound(format!("there is no key named \"{name}\"")));
    }
    audit::record(&mut tx, actor, "key.revoke", json!({"name": name})).await?;
    tx.commit().await?;
    tokio::time::sleep(TRUSTED_FOR).await;
    Ok(())
}
