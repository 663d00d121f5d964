//! Talks to readers over sockets and serial ports: polling, memory access and reconnecting.

mod alien;
mod driver;
mod llrp;
mod settings;
pub mod sink;
mod transport;
mod url;

pub use self::url::{Address, Login, Protocol, ReaderUrl};
pub use driver::{Access, Driver, DriverError, Inventory, Limits, ReaderInfo, Sighting};
pub use settings::ReaderSettings;
use transport::Transport;
