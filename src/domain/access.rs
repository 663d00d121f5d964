//! The roles that keys and users have, and the limits on passwords and on signing in.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::units::{Seconds, fold_for_search};

/// In characters.
pub const PASSWORD_LENGTH: RangeInclusive<usize> = 10..=256;
/// One name gets this many tries at its password in each [`SIGN_IN_WINDOW`], over all instances.
pub const MAX_SIGN_IN_ATTEMPTS: i32 = 10;
pub const SIGN_IN_WINDOW: Seconds = Seconds::minutes(15);
pub const SESSION_LIFETIME: Seconds = Seconds::days(14);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Everything, including users and keys
    Admin,
    /// Everything but users and keys
    Staff,
    /// Read bottles and verdicts, verify, sell and take returns
    Checkout,
    /// Post readings
    Ingest,
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Admin => "admin",
            Self::Staff => "staff",
            Self::Checkout => "checkout",
            Self::Ingest => "ingest",
        })
    }
}

/// All that is stored of a key, a session or any other text that we only need to recognise.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SecretHash(pub [u8; 32]);

impl SecretHash {
    pub fn of(secret: &str) -> Self {
        Self(Sha256::digest(secret).into())
    }
}

/// The form of a user's name that must be unique, so that `Zoë` can sign in as `zoe`.
pub fn login(name: &str) -> String {
    fold_for_search(name.trim())
}
