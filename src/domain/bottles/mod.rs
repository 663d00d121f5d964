//! Bottles: their status, the codes that name them, and when one may be discarded.

pub mod discard;
mod reference;
pub mod unseen;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use reference::{BottleRef, FormerStoppers, Match};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum BottleStatus {
    Present,
    Missing,
    Sold,
    Removed,
}

impl std::fmt::Display for BottleStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Present => "present",
            Self::Missing => "missing",
            Self::Sold => "sold",
            Self::Removed => "removed",
        })
    }
}
