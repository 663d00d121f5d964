//! The codes that tags carry, and what readers learn about a tag.

mod facts;
mod gs1;
mod id;

pub use facts::{Antenna, Condition, Identity, LogPosition, Rssi};
pub use gs1::{BottleCode, Gtin, encode_sgtin};
pub use id::{Epc, Tid};
