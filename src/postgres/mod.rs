//! The private Postgres cluster, and backups.

pub mod backup;
pub mod cluster;
