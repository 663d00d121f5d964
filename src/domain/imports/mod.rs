//! How what a file says is matched with what is stored already.

pub mod catalogue;
pub mod same_logger;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ImportKind {
    Temperatures,
    Wines,
    Bottles,
}
