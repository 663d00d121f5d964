//! The codec for LLRP 1.0.1, the EPCglobal Low Level Reader Protocol. It encodes and decodes the
//! messages of both client and reader.
//!
//! A connection carries [`Frame`]s, and each holds one [`Message`]. A message is a few fixed fields
//! followed by parameters, which may hold fields and parameters of their own. We model those that
//! our driver and simulated reader use. The rest, vendors' extensions included, are skipped by
//! their length without being parsed. No type here contains itself, so no input can make the
//! decoder recurse without limit.
//!
//! Names and numbers are those of the standard's binary encoding.

#[macro_use]
mod wire;

mod access;
mod capabilities;
mod config;
mod event;
mod field;
mod frame;
mod inventory;
mod message;
mod report;
mod status;

#[cfg(test)]
mod captures;
#[cfg(test)]
mod tests;

pub use access::*;
pub use capabilities::*;
pub use config::*;
pub use event::*;
pub use field::*;
pub use frame::*;
pub use inventory::*;
pub use message::*;
pub use report::*;
pub use status::*;
pub use wire::{Malformed, TooLong};
