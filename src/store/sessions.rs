//! Who is signed in to the pages. Only a hash of each session's secret is stored.

use super::users::User;
use super::{Connection, Result};
use crate::domain::access::{SESSION_LIFETIME, SecretHash};
use crate::domain::units::UserId;

/// Also deletes the sessions that have expired.
pub async fn insert(conn: &mut Connection, user: UserId, secret: SecretHash) -> Result<()> {
    let query = sqlx::query!(
        "WITH expired AS (DELETE FROM sessions WHERE expires_at <= now())
         INSERT INTO sessions (hash, user_id, expires_at) VALUES ($1, $2, now() + $3::bigint * interval '1 second')",
        &secret.0,
        user.0,
        SESSION_LIFETIME.0,
    );
    query.execute(conn).await?;
    Ok(())
}

/// The user as they are now, so that a change of role takes effect at once.
pub async fn find(conn: &mut Connection, secret: SecretHash) -> Result<Option<User>> {
    let query = sqlx::query_as!(
        User,
        "SELECT id, name, role, created_at FROM sessions JOIN users ON id = user_id WHERE hash = $1 AND expires_at > now()",
        &secret.0,
    );
    Ok(query.fetch_optional(conn).await?)
}

pub async fn delete(conn: &mut Connection, secret: SecretHash) -> Result<()> {
    sqlx::query!("DELETE FROM sessions WHERE hash = $1", &secret.0).execute(conn).await?;
    Ok(())
}

pub async fn delete_all_of(conn: &mut Connection, user: UserId) -> Result<()> {
    sqlx::query!("DELETE FROM sessions WHERE user_id = $1", user.0).execute(conn).await?;
    Ok(())
}
