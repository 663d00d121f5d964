//! Talks to readers over sockets and serial ports: polling, memory access and reconnecting.
//!
//! From the top: [`run`] supervises a reader, `poll` decides what to ask of which tag, `link` fits
//! that to the reader's limits, a [`Driver`] speaks its protocol, and `transport` carries the bytes.

mod alien;
mod connect;
mod driver;
mod identify;
mod link;
mod llrp;
mod poll;
pub mod prepare;
mod settings;
pub mod sink;
pub mod survey;
mod task;
#[cfg(test)]
mod tests;
mod transport;
mod url;

pub use self::url::{Address, Login, Protocol, ReaderUrl};
pub use crate::domain::reader_status::{ReaderCounts, ReaderState, ReaderStatus};
pub use connect::connect;
pub use driver::{Access, Driver, DriverError, Inventory, Limits, ReaderInfo, Sighting};
pub use link::Link;
pub use settings::ReaderSettings;
pub use task::run;
use transport::Transport;
