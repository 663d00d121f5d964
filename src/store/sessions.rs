//! Who is signed in. Only a hash of each session's secret is kept.

use super::users::User;
use super::{Connection, Result, keys};
use crate::domain::units::{Seconds, UserId};

pub const LIFETIME: Seconds = Seconds::days(14);

/// Returns the secret that the browser is to keep.
pub async fn start(conn: &mut Connection, user: UserId) -> Result<String> {
    let secret = keys::new_secret();
    let query = sqlx::query(
        "WITH expired AS (DELETE FROM sessions WHERE expires_at <= now())
         INSERT INTO sessions VALUES ($1, $2, now() + $3 * interval '1 second')",
    );
    query.bind(keys::hash(&secret)).bind(user).bind(LIFETIME).execute(conn).await?;
    Ok(secret)
}

/// The user as they are now, so that a change of role takes effect at once.
pub async fn find(conn: &mut Connection, secret: &str) -> Result<Option<User>> {
    let query = sqlx::query_as(
        "SELECT u.* FROM sessions JOIN users u ON u.id = user_id WHERE hash = $1 AND expires_at > now()",
    );
    Ok(query.bind(keys::hash(secret)).fetch_optional(conn).await?)
}

pub async fn end(conn: &mut Connection, secret: &str) -> Result<()> {
    let query = sqlx::query("DELETE FROM sessions WHERE hash = $1");
    query.bind(keys::hash(secret)).execute(conn).await?;
    Ok(())
}
