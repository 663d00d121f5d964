//! Managing the people who sign in, and checking their passwords.

mod password;

use serde_json::json;

pub use password::HashedPassword;

use super::sessions;
use crate::domain::access::{MAX_SIGN_IN_ATTEMPTS, Role};
use crate::domain::units::{Name, Seconds, Timestamp};
use crate::store::users::{self, User};
use crate::store::{self, Db, Error, Result, Transaction, audit};

#[derive(Debug, PartialEq)]
pub enum PasswordCheck {
    Right(User),
    /// The name or the password is wrong. Callers must not be able to tell which.
    Wrong,
    /// Nothing was checked. The name may try again after this long.
    TooMany(Seconds),
}

/// An unknown name takes as long to check as a user's, and its attempts are limited in the same way.
pub async fn check_password(db: &Db, name: &str, password: &str) -> Result<PasswordCheck> {
    let mut conn = db.acquire().await?;
    // The attempt is counted before it is checked, so that many at once cannot pass the limit.
    let recent = users::count_attempt(&mut conn, name).await?;
    if recent.attempts > MAX_SIGN_IN_ATTEMPTS {
        return Ok(PasswordCheck::TooMany(recent.forgotten_at - Timestamp::now()));
    }
    let stored = users::password_hash(&mut conn, name).await?;
    drop(conn);

    let is_right = password::is_right(password, stored.as_deref()).await;
    let Some(stored) = stored.filter(|_| is_right) else { return Ok(PasswordCheck::Wrong) };
    let mut conn = db.acquire().await?;
    users::forget_attempts(&mut conn, name).await?;
    // The password may have been changed while we checked it.
    let user = users::with_password_hash(&mut conn, name, &stored).await?;
    Ok(user.map_or(PasswordCheck::Wrong, PasswordCheck::Right))
}

pub async fn create(
    db: &Db,
    name: &Name,
    role: Role,
    password: HashedPassword,
    actor: &str,
) -> Result<User> {
    require_role_for_people(role)?;
    let mut tx = db.begin().await?;
    let user = users::insert(&mut tx, name, role, &password.0).await?;
    users::forget_attempts(&mut tx, name).await?;
    audit::record(&mut tx, actor, "user.create", json!({"name": name, "role": role})).await?;
    tx.commit().await?;
    Ok(user)
}

/// Changes whichever of the two is given. A new password signs the user out everywhere.
pub async fn update(
    db: &Db,
    name: &Name,
    role: Option<Role>,
    password: Option<HashedPassword>,
    actor: &str,
) -> Result<User> {
    let mut tx = db.begin().await?;
    let mut user = users::get(&mut tx, name).await?;
    if let Some(role) = role.filter(|role| *role != user.role) {
        set_role(&mut tx, &user, role, actor).await?;
        user.role = role;
    }
    if let Some(password) = password {
        set_password(&mut tx, &user, password, actor).await?;
    }
    tx.commit().await?;
    Ok(user)
}

/// Signs the user out everywhere, and returns the secret of a new session for the browser in use.
pub async fn change_own_password(
    db: &Db,
    user: &User,
    password: HashedPassword,
    actor: &str,
) -> Result<String> {
    let mut tx = db.begin().await?;
    set_password(&mut tx, user, password, actor).await?;
    let secret = sessions::start(&mut tx, user.id).await?;
    tx.commit().await?;
    Ok(secret)
}

/// Returns the user as they were.
pub async fn remove(db: &Db, name: &Name, actor: &str) -> Result<User> {
    let mut tx = db.begin().await?;
    let user = users::get(&mut tx, name).await?;
    require_another_admin(&mut tx, &user).await?;
    users::delete(&mut tx, user.id).await?;
    audit::record(&mut tx, actor, "user.remove", json!({"name": user.name})).await?;
    tx.commit().await?;
    Ok(user)
}

/// The admin that the demo signs everybody in as.
pub async fn demo_visitor(db: &Db) -> Result<User> {
    users::demo_visitor(&mut *db.acquire().await?).await
}

async fn set_password(
    tx: &mut Transaction<'_>,
    user: &User,
    password: HashedPassword,
    actor: &str,
) -> Result<()> {
    users::set_password_hash(tx, user.id, &password.0).await?;
    store::sessions::delete_all_of(tx, user.id).await?;
    users::forget_attempts(tx, &user.name).await?;
    audit::record(tx, actor, "user.password", json!({"name": user.name})).await
}

async fn set_role(tx: &mut Transaction<'_>, user: &User, role: Role, actor: &str) -> Result<()> {
    require_role_for_people(role)?;
    if role != Role::Admin {
        require_another_admin(tx, user).await?;
    }
    users::set_role(tx, user.id, role).await?;
    let detail = json!({"name": user.name, "role": role, "was": user.role});
    audit::record(tx, actor, "user.role", detail).await
}

/// Fails if `user` is the only admin.
async fn require_another_admin(tx: &mut Transaction<'_>, user: &User) -> Result<()> {
    if users::lock_admins(tx).await? == [user.id] {
        let name = &user.name;
        return Err(Error::Conflict(format!("{name} is the only admin; make another first")));
    }
    Ok(())
}

fn require_role_for_people(role: Role) -> Result<()> {
    if role == Role::Ingest {
        return Err(Error::Invalid("role: ingest is for keys, not for people".into()));
    }
    Ok(())
}
