//! The codes that tags carry, and what readers learn about a tag.

mod gs1;
mod id;
mod observations;

pub use gs1::{BottleCode, Gtin, encode_sgtin};
pub use id::{Epc, Tid};
pub use observations::{Antenna, Condition, Identity, LogPosition, Rssi};
