//! Hashing and checking passwords with Argon2.

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;
use unicode_normalization::UnicodeNormalization;

use crate::domain::access::PASSWORD_LENGTH;
use crate::store::{Error, Result};

/// A password as it is stored.
pub struct HashedPassword(pub(super) String);

impl HashedPassword {
    /// Refuses a password of the wrong length. It is slow on purpose, so hold no connection meanwhile.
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

/// With no `stored` hash it is false, but takes as long as if there were one.
pub async fn is_right(password: &str, stored: Option<&str>) -> bool {
    let expected = stored.and_then(|stored| PasswordHash::new(stored).ok());
    with_argon2(password, move |password| match expected {
        Some(expected) => Argon2::default().verify_password(password, &expected).is_ok(),
        None => {
            std::hint::black_box(hash(password));
            false
        }
    })
    .await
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
    static PERMITS: Semaphore = Semaphore::const_new(2);
    // Keyboards differ in how they spell an accented letter.
    let password: String = password.nfkc().collect();
    let permit = PERMITS.acquire().await;
    let task = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work(password.as_bytes())
    });
    task.await.expect("hashing does not panic")
}
