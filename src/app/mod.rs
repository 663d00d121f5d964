//! What people and background tasks do.

pub mod alerts;
pub mod imports;
