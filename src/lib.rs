//! Corkwatch tells a wine cellar and its shop whether each bottle was kept well.
//!
//! The product's interfaces are its command line, configuration file and HTTP API, so this library
//! exports nothing but the way in. `docs/architecture.md` describes the modules.
#![forbid(unsafe_code)]

mod alert;
mod api;
mod certificate;
mod cli;
mod config;
mod evidence;
mod exposure;
mod formats;
mod import;
mod ingest;
mod plot;
mod presence;
mod protocol;
mod reader;
mod service;
mod simulator;
mod status;
mod stopper;
mod store;
mod tag;
mod units;
mod web;

#[cfg(test)]
mod testing;

pub use cli::run;
