//! Starting, finding and ending the sessions of people who are signed in to the pages.

use super::secrets::new_secret;
use crate::domain::access::SecretHash;
use crate::domain::units::UserId;
use crate::store::users::User;
use crate::store::{Connection, Result, sessions};

/// Returns the secret that the browser is to keep.
pub async fn start(conn: &mut Connection, user: UserId) -> Result<String> {
    let secret = new_secret();
    sessions::insert(conn, user, SecretHash::of(&secret)).await?;
    Ok(secret)
}

pub async fn find(conn: &mut Connection, secret: &str) -> Result<Option<User>> {
    sessions::find(conn, SecretHash::of(secret)).await
}

pub async fn end(conn: &mut Connection, secret: &str) -> Result<()> {
    sessions::delete(conn, SecretHash::of(secret)).await
}
