//! What people and background tasks do. A function here loads from `store`, asks `domain` to decide,
//! and saves the result together with its entry in the audit trail.
//!
//! A function that takes a [`Db`](crate::store::Db) is one whole transaction. One that takes a
//! transaction is a step that several of those share.

pub mod alerts;
pub mod amendments;
pub mod assessor;
pub mod bottles;
pub mod clock;
pub mod corrections;
pub mod custody;
pub mod events;
pub mod evidence;
pub mod excursions;
pub mod imports;
pub mod keys;
pub mod lots;
pub mod missing;
pub mod readers;
pub mod readings;
mod recent_samples;
pub mod sales;
pub mod secrets;
mod sensor_cache;
mod sensor_tags;
pub mod sessions;
pub mod setup;
pub mod shards;
pub mod statements;
pub mod stoppers;
mod tags;
#[cfg(test)]
mod tests;
pub mod timelines;
pub mod users;
pub mod verdicts;
pub mod wines;
