//! Talks to readers over sockets and serial ports: polling, memory access and reconnecting.
//!
//! The layers, from the top: [`run`] supervises a reader, `poll` decides what to ask of which tag,
//! `connected_reader` fits that to the reader's limits, a [`Driver`] speaks its protocol, and
//! `transport` carries the bytes.

mod alien;
mod connect;
mod connected_reader;
mod driver;
mod identify;
mod llrp;
pub mod output;
mod poll;
pub mod prepare;
pub mod probe;
mod settings;
mod task;
#[cfg(test)]
mod tests;
mod transport;
mod url;

pub use self::url::{Address, Login, Protocol, ReaderUrl};
pub use crate::domain::reader_status::{ReaderCounts, ReaderState, ReaderStatus};
pub use connect::connect;
pub use connected_reader::ConnectedReader;
pub use driver::{
    Access, AccessLimits, Driver, DriverError, Inventory, InventoryEntry, ReaderInfo,
};
pub use settings::ReaderSettings;
pub use task::run;
use transport::Transport;
