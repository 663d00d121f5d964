//! Making, revoking and checking API keys.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use serde_json::json;

use super::secrets::new_secret;
use crate::domain::access::{Role, SecretHash};
use crate::domain::units::Name;
use crate::store::keys::{self, Key};
use crate::store::{Db, Result, audit};

/// How long an instance goes on accepting a key without looking it up again.
const CACHE_LIFETIME: Duration = Duration::from_millis(250);

/// Returns the key with its secret, which cannot be had again.
pub async fn create(db: &Db, name: &Name, role: Role, actor: &str) -> Result<(Key, String)> {
    let secret = format!("cw_{}", new_secret());
    let mut tx = db.begin().await?;
    let key = keys::insert(&mut tx, name, role, SecretHash::of(&secret)).await?;
    audit::record(&mut tx, actor, "key.create", json!({"name": name, "role": role})).await?;
    tx.commit().await?;
    Ok((key, secret))
}

/// Returns once no instance accepts the key any more.
pub async fn revoke(db: &Db, name: &Name, actor: &str) -> Result<()> {
    let mut tx = db.begin().await?;
    keys::revoke(&mut tx, name).await?;
    audit::record(&mut tx, actor, "key.revoke", json!({"name": name})).await?;
    tx.commit().await?;
    tokio::time::sleep(CACHE_LIFETIME).await;
    Ok(())
}

/// The keys that were looked up a moment ago, each with the time at which its look-up began. This
/// spares a busy client one statement for each request.
#[derive(Debug, Default)]
pub struct KeyCache(Mutex<HashMap<SecretHash, (Key, Instant)>>);

impl KeyCache {
    /// `None` if the key is unknown or revoked.
    pub async fn find(&self, db: &Db, secret: SecretHash) -> Result<Option<Key>> {
        let now = Instant::now();
        let is_fresh = |since: &Instant| now - *since < CACHE_LIFETIME;
        if let Some((key, _)) = self.cached().get(&secret).filter(|(_, since)| is_fresh(since)) {
            return Ok(Some(key.clone()));
        }
        let found = keys::find(&mut *db.acquire().await?, secret).await?;
        let mut cached = self.cached();
        cached.retain(|_, (_, since)| is_fresh(since));
        cached.extend(found.clone().map(|key| (secret, (key, now))));
        Ok(found)
    }

    fn cached(&self) -> MutexGuard<'_, HashMap<SecretHash, (Key, Instant)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
