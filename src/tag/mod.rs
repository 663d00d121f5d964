//! What a tag says about itself, and how to ask each chip for its temperatures.
//!
//! Pure: a chip describes Gen2 operations and interprets their results, and a driver carries them out.

pub mod chip;
mod facts;
pub mod gen2;
mod gs1;
mod id;
mod model;
mod settings;

pub use facts::{Antenna, Condition, Identity, LogPosition, Rssi};
pub use gs1::{BottleCode, Gtin, encode_sgtin};
pub use id::{Epc, Tid};
pub use settings::{HexPrefix, TagSettings};
