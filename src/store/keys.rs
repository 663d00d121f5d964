//! Stores, finds and revokes API keys. Only a hash of each key's secret is stored.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Connection, Error, Result, Transaction};
use crate::domain::access::{Role, SecretHash};
use crate::domain::units::{Name, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Key {
    pub name: Name,
    pub role: Role,
    pub created_at: Timestamp,
}

pub async fn insert(
    tx: &mut Transaction<'_>,
    name: &Name,
    role: Role,
    secret: SecretHash,
) -> Result<Key> {
    let query = sqlx::query_as!(
        Key,
        "INSERT INTO api_keys (name, role, hash) VALUES ($1, $2, $3) RETURNING name, role, created_at",
        name as _,
        role as _,
        &secret.0,
    );
    let taken = || format!("there is already a key named \"{name}\"");
    let key = query.fetch_one(&mut **tx).await;
    key.map_err(|error| Error::from(error).on_constraint("key_names_are_unique", taken))
}

/// `None` if the key is unknown or revoked.
pub async fn find(conn: &mut Connection, secret: SecretHash) -> Result<Option<Key>> {
    let query = sqlx::query_as!(
        Key,
        "SELECT name, role, created_at FROM api_keys WHERE hash = $1 AND revoked_at IS NULL",
        &secret.0,
    );
    Ok(query.fetch_optional(conn).await?)
}

/// Those that have not been revoked, by name.
pub async fn list(conn: &mut Connection) -> Result<Vec<Key>> {
    let query = sqlx::query_as!(
        Key,
        "SELECT name, role, created_at FROM api_keys WHERE revoked_at IS NULL ORDER BY name"
    );
    Ok(query.fetch_all(conn).await?)
}

pub async fn revoke(tx: &mut Transaction<'_>, name: &Name) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE api_keys SET revoked_at = now() WHERE name = $1 AND revoked_at IS NULL",
        name as _,
    );
    if query.execute(&mut **tx).await?.rows_affected() == 0 {
        return Err(Error::NotFound(format!("there is no key named \"{name}\"")));
    }
    Ok(())
}
