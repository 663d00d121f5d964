//! Tests that run the real binary. They are one program, which saves link time.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod custody;
mod demo;
mod exports;
mod harness;
mod imports;
mod installer_tools;
mod keys;
mod peers;
mod presence;
mod readings;
mod sign_in;
mod simulate;
mod stopper;
mod verdicts;
mod wines;
