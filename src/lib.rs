//! Corkwatch tells a wine cellar and its shop whether each bottle was kept well.
//!
//! The product's interfaces are its command line, configuration file and HTTP API, so this library
//! exports nothing but the way in. `docs/architecture.md` describes the modules.
#![forbid(unsafe_code)]

mod api;
mod app;
mod cli;
mod config;
mod domain;
mod formats;
mod ingest;
mod postgres;
mod rfid;
mod service;
mod simulator;
mod store;
mod tls;
mod web;

#[cfg(test)]
mod testing;

pub use cli::run;
