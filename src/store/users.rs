//! The people who sign in, and their passwords.

use std::ops::RangeInclusive;

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use serde::Serialize;
use serde_json::json;
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;
use utoipa::ToSchema;

use super::keys::{self, Role};
use super::{Connection, Db, Error, Result, audit};
use crate::domain::units::{Name, Seconds, Timestamp, UserId, fold_for_search};

pub const PASSWORD_LENGTH: RangeInclusive<usize> = 10..=256;
/// One name gets this many tries in each [`ATTEMPT_WINDOW`], over all instances.
const MOST_ATTEMPTS: i32 = 10;
const ATTEMPT_WINDOW: Seconds = Seconds::minutes(15);

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct User {
    #[serde(skip)]
    pub id: UserId,
    pub name: Name,
    pub role: Role,
    pub created_at: Timestamp,
}

/// A password as it is stored.
pub struct HashedPassword(String);

impl HashedPassword {
    /// Slow on purpose, so call it before taking a connection.
    pub async fn new(password: &str) -> Result<Self> {
        if !PASSWORD_LENGTH.contains(&password.chars().count()) {
            let (least, most) = PASSWORD_LENGTH.into_inner();
            return Err(Error::Invalid(format!(
                "password: must have from {least} to {most} characters"
            )));
        }
        Ok(Self(with_argon2(password, hash).await))
    }
}

fn hash(password: &[u8]) -> String {
    let hashed = Argon2::default().hash_password(password);
    hashed.expect("the default costs are valid, and the system has randomness").to_string()
}

/// Runs `work` off the async threads, two at a time, since each takes a core and 19 MiB.
async fn with_argon2<T: Send + 'static>(
    password: &str,
    work: impl FnOnce(&[u8]) -> T + Send + 'static,
) -> T {
    static TURNS: Semaphore = Semaphore::const_new(2);
    // Keyboards differ in how they spell an accented letter.
    let password: String = password.nfkc().collect();
    let turn = TURNS.acquire().await;
    let task = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work(password.as_bytes())
    });
    task.await.expect("hashing does not panic")
}

#[derive(Debug, PartialEq)]
pub enum Attempt {
    Right(User),
    /// The name or the password: callers must not tell which.
    Wrong,
    /// Nothing was checked. The name may try again after this long.
    TooMany(Seconds),
}

/// Checks a password. An unknown name takes as long, and is limited in the same way.
pub async fn attempt(db: &Db, name: &str, password: &str) -> Result<Attempt> {
    let login = login(name);
    let mut conn = db.acquire().await?;
    sqlx::query("DELETE FROM sign_in_attempts WHERE forgotten_at <= now()")
        .execute(&mut *conn)
        .await?;
    // Counted before it is checked, so that tries made side by side cannot pass the limit.
    let (attempts, forgotten_at): (i32, Timestamp) = sqlx::query_as(
        "INSERT INTO sign_in_attempts AS a VALUES ($1, 1, now() + $2 * interval '1 second')
         ON CONFLICT (login_hash) DO UPDATE SET attempts = a.attempts + 1
         RETURNING attempts, forgotten_at",
    )
    .bind(keys::hash(&login))
    .bind(ATTEMPT_WINDOW)
    .fetch_one(&mut *conn)
    .await?;
    if attempts > MOST_ATTEMPTS {
        return Ok(Attempt::TooMany(forgotten_at - Timestamp::now()));
    }
    let stored: Option<Option<String>> =
        sqlx::query_scalar("SELECT password_hash FROM users WHERE login = $1")
            .bind(&login)
            .fetch_optional(&mut *conn)
            .await?;
    drop(conn);

    let stored = stored.flatten();
    let expected = stored.as_deref().and_then(|stored| PasswordHash::new(stored).ok());
    let is_right = with_argon2(password, move |password| match expected {
        Some(expected) => Argon2::default().verify_password(password, &expected).is_ok(),
        None => {
            std::hint::black_box(hash(password));
            false
        }
    });
    if !is_right.await {
        return Ok(Attempt::Wrong);
    }
    let mut conn = db.acquire().await?;
    forget_attempts(&mut conn, name).await?;
    // The password may have been changed while we checked it.
    let user = sqlx::query_as("SELECT * FROM users WHERE login = $1 AND password_hash = $2");
    let user = user.bind(login).bind(stored).fetch_optional(&mut *conn).await?;
    Ok(user.map_or(Attempt::Wrong, Attempt::Right))
}

async fn forget_attempts(conn: &mut Connection, name: &str) -> Result<()> {
    let query = sqlx::query("DELETE FROM sign_in_attempts WHERE login_hash = $1");
    query.bind(keys::hash(&login(name))).execute(conn).await?;
    Ok(())
}

fn login(name: &str) -> String {
    fold_for_search(name.trim())
}

pub async fn list(conn: &mut Connection) -> Result<Vec<User>> {
    Ok(sqlx::query_as("SELECT * FROM users ORDER BY login").fetch_all(conn).await?)
}

pub async fn get(conn: &mut Connection, name: &Name) -> Result<User> {
    let query = sqlx::query_as("SELECT * FROM users WHERE login = $1").bind(login(name));
    let missing = || Error::NotFound(format!("there is no user named \"{name}\""));
    query.fetch_optional(conn).await?.ok_or_else(missing)
}

pub async fn has_admin(conn: &mut Connection) -> Result<bool> {
    let query = sqlx::query_scalar(
        "SELECT EXISTS (SELECT FROM users WHERE role = 'admin' AND password_hash IS NOT NULL)",
    );
    Ok(query.fetch_one(conn).await?)
}

/// The admin that the demo signs everybody in as. No password opens this account.
pub async fn demo_visitor(conn: &mut Connection) -> Result<User> {
    let query = sqlx::query_as(
        "INSERT INTO users (name, login, role) VALUES ('Demo visitor', 'demo visitor', 'admin')
         ON CONFLICT (login) DO UPDATE SET role = 'admin' RETURNING *",
    );
    Ok(query.fetch_one(conn).await?)
}

pub async fn create(
    conn: &mut Connection,
    name: &Name,
    role: Role,
    password: HashedPassword,
    actor: &str,
) -> Result<User> {
    let taken = || format!("there is already a user named \"{name}\"");
    let user = sqlx::query_as(
        "INSERT INTO users (name, login, role, password_hash) VALUES ($1, $2, $3, $4) RETURNING *",
    )
    .bind(name)
    .bind(login(name))
    .bind(for_people(role)?)
    .bind(password.0)
    .fetch_one(&mut *conn)
    .await
    .map_err(|error| Error::from(error).on_constraint("user_names_are_unique", taken))?;
    forget_attempts(conn, name).await?;
    audit::record(conn, actor, "user.create", json!({"name": name, "role": role})).await?;
    Ok(user)
}

/// Also signs the user out everywhere, and lifts any limit on their attempts.
pub async fn set_password(
    conn: &mut Connection,
    user: &User,
    password: HashedPassword,
    actor: &str,
) -> Result<()> {
    let query = sqlx::query(
        "WITH ended AS (DELETE FROM sessions WHERE user_id = $1)
         UPDATE users SET password_hash = $2 WHERE id = $1",
    );
    query.bind(user.id).bind(password.0).execute(&mut *conn).await?;
    forget_attempts(conn, &user.name).await?;
    audit::record(conn, actor, "user.password", json!({"name": user.name})).await
}

/// Call it in a transaction.
pub async fn set_role(conn: &mut Connection, user: &User, role: Role, actor: &str) -> Result<()> {
    if for_people(role)? != Role::Admin {
        spare_last_admin(conn, user).await?;
    }
    let query = sqlx::query("UPDATE users SET role = $2 WHERE id = $1");
    query.bind(user.id).bind(role).execute(&mut *conn).await?;
    let detail = json!({"name": user.name, "role": role, "was": user.role});
    audit::record(conn, actor, "user.role", detail).await
}

/// Call it in a transaction.
pub async fn remove(conn: &mut Connection, user: &User, actor: &str) -> Result<()> {
    spare_last_admin(conn, user).await?;
    sqlx::query("DELETE FROM users WHERE id = $1").bind(user.id).execute(&mut *conn).await?;
    audit::record(conn, actor, "user.remove", json!({"name": user.name})).await
}

/// The lock keeps two admins from removing each other at the same moment.
async fn spare_last_admin(conn: &mut Connection, user: &User) -> Result<()> {
    let admins: Vec<UserId> =
        sqlx::query_scalar("SELECT id FROM users WHERE role = 'admin' ORDER BY id FOR UPDATE")
            .fetch_all(conn)
            .await?;
    if admins == [user.id] {
        let name = &user.name;
        return Err(Error::Conflict(format!("{name} is the only admin; make another first")));
    }
    Ok(())
}

fn for_people(role: Role) -> Result<Role> {
    match role {
        Role::Ingest => Err(Error::Invalid("role: ingest is for keys, not for people".into())),
        _ => Ok(role),
    }
}
