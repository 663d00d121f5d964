//! The keys that were looked up a moment ago, which spares a busy client a look-up for each request.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::store::keys::{self, Key, TRUSTED_FOR};
use crate::store::{Db, Result};

/// By hash, each key that was found and when the search began.
#[derive(Debug, Default)]
pub struct Keyring(Mutex<HashMap<[u8; 32], (Key, Instant)>>);

impl Keyring {
    /// `None` if the key is unknown or revoked.
    pub async fn find(&self, db: &Db, secret: &str) -> Result<Option<Key>> {
        let (hash, now) = (keys::hash(secret), Instant::now());
        let is_trusted = |since: &Instant| now - *since < TRUSTED_FOR;
        if let Some((key, _)) = self.known().get(&hash).filter(|(_, since)| is_trusted(since)) {
            return Ok(Some(key.clone()));
        }
        let found = keys::find(&mut *db.acquire().await?, secret).await?;
        let mut known = self.known();
        known.retain(|_, (_, since)| is_trusted(since));
        known.extend(found.clone().map(|key| (hash, (key, now))));
        Ok(found)
    }

    fn known(&self) -> MutexGuard<'_, HashMap<[u8; 32], (Key, Instant)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
