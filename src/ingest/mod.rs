//! Ingest.

mod spool;
