//! All SQL, with a module for each kind of thing. It loads and saves, and leaves decisions to
//! `domain` and the order of steps to `app`.
//!
//! A function that takes a [`Transaction`] must commit together with the rest of its caller's work.
//! A write that may change a verdict also queues its bottles in [`changes`], so that no caller can
//! forget to.
//!
//! Statements are checked while the crate is compiled; `CONTRIBUTING.md` says how to change one. In
//! them, `AS "name!"` promises that a column is never null, `"name?"` says that it may be, and
//! `"name: Type"` gives its Rust type where `sqlx.toml` does not. An argument `value as _` is one of
//! our own types, for which [`types`] has the encoding.

pub mod alerts;
pub mod amendments;
pub mod antennas;
pub mod audit;
pub mod bottles;
pub mod changes;
pub mod checkpoints;
pub mod clock;
pub mod corrections;
pub mod counts;
mod error;
pub mod events;
pub mod facts;
pub mod imports;
pub mod keys;
pub mod leases;
pub mod lots;
pub mod old_stays;
mod page;
pub mod plans;
pub mod readers;
pub mod sales;
pub mod sensor_tags;
pub mod sensors;
pub mod series;
pub mod sessions;
mod sightings;
mod stay_records;
pub mod stays;
pub mod stock;
pub mod stoppers;
pub mod tags;
pub mod tills;
mod types;
pub mod users;
pub mod verdicts;
pub mod whereabouts;
pub mod wine_search;
pub mod wines;
pub mod zone_summaries;
pub mod zones;

pub use error::{Error, Result, log_failure};
pub use page::{Cursor, Limit, Page};

pub use crate::postgres::{Connection, Db, Error as PostgresError, Transaction};
