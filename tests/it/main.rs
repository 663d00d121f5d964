//! Tests that run the real binary. They are one program, which saves link time.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

/// These tests spend up to a minute waiting for the service's timers, so they should start first and
/// wait while the others work. Tests start in the order of their names, and `_` sorts before letters.
#[path = "."]
mod _long_running {
    mod backup;
    mod citus;
    mod clocks;
    mod contention;
    mod demo;
    mod failover;
    mod limits;
    mod outages;
    mod presence;
    mod till;
}

mod alerts;
mod browser;
mod custody;
mod evidence;
mod exports;
mod harness;
mod import_mappings;
mod imports;
mod installer_tools;
mod keys;
mod layout;
mod operations;
mod outside_postgres;
mod paging;
mod peers;
mod readings;
mod roles;
mod sales;
mod sign_in;
mod simulate;
mod stopper;
mod upgrade;
mod verdicts;
mod wines;
