//! The people who sign in, their hashed passwords, and their recent attempts to sign in.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Connection, Error, Result, Transaction};
use crate::domain::access::{Role, SIGN_IN_WINDOW, SecretHash, login};
use crate::domain::units::{Name, Timestamp, UserId};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct User {
    #[serde(skip)]
    pub id: UserId,
    pub name: Name,
    pub role: Role,
    pub created_at: Timestamp,
}

pub async fn list(conn: &mut Connection) -> Result<Vec<User>> {
    let query =
        sqlx::query_as!(User, "SELECT id, name, role, created_at FROM users ORDER BY login");
    Ok(query.fetch_all(conn).await?)
}

pub async fn get(conn: &mut Connection, name: &Name) -> Result<User> {
    let query = sqlx::query_as!(
        User,
        "SELECT id, name, role, created_at FROM users WHERE login = $1",
        login(name),
    );
    let missing = || Error::NotFound(format!("there is no user named \"{name}\""));
    query.fetch_optional(conn).await?.ok_or_else(missing)
}

/// Whether there is an admin who can sign in with a password.
pub async fn has_admin(conn: &mut Connection) -> Result<bool> {
    let query = sqlx::query_scalar!(
        r#"SELECT EXISTS (SELECT FROM users WHERE role = 'admin' AND password_hash IS NOT NULL) AS "exists!""#
    );
    Ok(query.fetch_one(conn).await?)
}

/// Locks every admin, so that two of them cannot remove each other at the same moment.
pub async fn lock_admins(tx: &mut Transaction<'_>) -> Result<Vec<UserId>> {
    let query =
        sqlx::query_scalar!("SELECT id FROM users WHERE role = 'admin' ORDER BY id FOR UPDATE");
    Ok(query.fetch_all(&mut **tx).await?)
}

/// The admin that the demo signs everybody in as, made if need be. No password opens this account.
pub async fn demo_visitor(conn: &mut Connection) -> Result<User> {
    let query = sqlx::query_as!(
        User,
        "INSERT INTO users (name, login, role) VALUES ('Demo visitor', 'demo visitor', 'admin')
         ON CONFLICT (login) DO UPDATE SET role = 'admin' RETURNING id, name, role, created_at"
    );
    Ok(query.fetch_one(conn).await?)
}

pub async fn insert(
    tx: &mut Transaction<'_>,
    name: &Name,
    role: Role,
    password_hash: &str,
) -> Result<User> {
    let query = sqlx::query_as!(
        User,
        "INSERT INTO users (name, login, role, password_hash) VALUES ($1, $2, $3, $4)
         RETURNING id, name, role, created_at",
        name as _,
        login(name),
        role as _,
        password_hash,
    );
    let taken = || format!("there is already a user named \"{name}\"");
    let user = query.fetch_one(&mut **tx).await;
    user.map_err(|error| Error::from(error).on_constraint("user_names_are_unique", taken))
}

pub async fn set_password_hash(tx: &mut Transaction<'_>, user: UserId, hash: &str) -> Result<()> {
    let query = sqlx::query!("UPDATE users SET password_hash = $2 WHERE id = $1", user.0, hash);
    query.execute(&mut **tx).await?;
    Ok(())
}

pub async fn set_role(tx: &mut Transaction<'_>, user: UserId, role: Role) -> Result<()> {
    let query = sqlx::query!("UPDATE users SET role = $2 WHERE id = $1", user.0, role as _);
    query.execute(&mut **tx).await?;
    Ok(())
}

pub async fn delete(tx: &mut Transaction<'_>, user: UserId) -> Result<()> {
    sqlx::query!("DELETE FROM users WHERE id = $1", user.0).execute(&mut **tx).await?;
    Ok(())
}

/// `None` if there is no such user, or the user has no password.
pub async fn password_hash(conn: &mut Connection, name: &str) -> Result<Option<String>> {
    let query =
        sqlx::query_scalar!("SELECT password_hash FROM users WHERE login = $1", login(name));
    Ok(query.fetch_optional(conn).await?.flatten())
}

/// The user of this name, if their password's hash is still this one.
pub async fn with_password_hash(
    conn: &mut Connection,
    name: &str,
    hash: &str,
) -> Result<Option<User>> {
    let query = sqlx::query_as!(
        User,
        "SELECT id, name, role, created_at FROM users WHERE login = $1 AND password_hash = $2",
        login(name),
        hash,
    );
    Ok(query.fetch_optional(conn).await?)
}

/// The attempts to sign in under one name.
#[derive(Debug)]
pub struct RecentAttempts {
    pub attempts: i32,
    /// When the count starts again.
    pub forgotten_at: Timestamp,
}

/// Counts one more attempt under this name, which need not be a user's.
pub async fn count_attempt(conn: &mut Connection, name: &str) -> Result<RecentAttempts> {
    let forget = sqlx::query!("DELETE FROM sign_in_attempts WHERE forgotten_at <= now()");
    forget.execute(&mut *conn).await?;
    let query = sqlx::query_as!(
        RecentAttempts,
        "INSERT INTO sign_in_attempts AS a (login_hash, attempts, forgotten_at)
         VALUES ($1, 1, now() + $2::bigint * interval '1 second')
         ON CONFLICT (login_hash) DO UPDATE SET attempts = a.attempts + 1
         RETURNING attempts, forgotten_at",
        &SecretHash::of(&login(name)).0,
        SIGN_IN_WINDOW.0,
    );
    Ok(query.fetch_one(conn).await?)
}

pub async fn forget_attempts(conn: &mut Connection, name: &str) -> Result<()> {
    let hash = SecretHash::of(&login(name));
    sqlx::query!("DELETE FROM sign_in_attempts WHERE login_hash = $1", &hash.0)
        .execute(conn)
        .await?;
    Ok(())
}
