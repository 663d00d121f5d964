//! How what a file says is matched with what is stored already.

pub mod catalogue;
pub mod same_logger;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ImportKind {
    Temperatures,
    Wines,
    Bottles,
}

/// What a user has said of files with certain headings.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct SavedMapping {
    /// A hash of the headings.
    pub headings: String,
    /// A value of the parameter `columns`.
    pub columns: String,
    /// Whether each series is included, by its name.
    pub series: BTreeMap<String, bool>,
}
