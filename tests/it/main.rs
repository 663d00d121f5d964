//! Tests that run the real binary. They are one program, which saves link time.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod alerts;
mod backup;
mod browser;
mod custody;
mod demo;
mod evidence;
mod exports;
mod failover;
mod harness;
mod imports;
mod installer_tools;
mod keys;
mod limits;
mod operations;
mod outages;
mod paging;
mod peers;
mod presence;
mod readings;
mod roles;
mod sales;
mod sign_in;
mod simulate;
mod stopper;
mod till;
mod upgrade;
mod verdicts;
mod wines;
