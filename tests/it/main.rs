//! Tests that run the real binary. They are one program, which saves link time.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

mod installer_tools;
mod peers;
mod simulate;
mod stopper;
