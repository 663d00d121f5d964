//! All SQL, the packed series and the private Postgres.
//!
//! Each entity has a module of plain functions. They take a connection, so that the caller decides
//! what commits together. Whatever may change a verdict calls [`changes::note`] in its transaction.

pub mod alerts;
pub mod amendments;
pub mod antennas;
pub mod audit;
pub mod batch;
pub mod bottles;
pub mod census;
pub mod changes;
pub mod checkout;
pub mod corrections;
pub mod custody;
pub mod db;
mod error;
pub mod events;
mod facts;
pub mod imports;
pub mod keys;
pub mod leases;
pub mod lives;
pub mod lots;
mod old_stays;
mod page;
pub mod readers;
mod records;
mod register;
pub mod sales;
mod sensor_tags;
pub mod sensors;
pub mod series;
pub mod sessions;
mod sightings;
pub mod statements;
pub mod stays;
pub mod stock;
pub mod stoppers;
pub mod tags;
#[cfg(test)]
mod testing;
pub mod tills;
mod types;
pub mod users;
pub mod verdicts;
mod whereabouts;
pub mod wines;
pub mod zones;

pub use db::{Db, Heartbeat, connect_options, with_timeout};
pub use error::{Error, Result, log_failure};
pub use page::{Cursor, Limit, Page};
pub use sqlx::PgConnection as Connection;
