//! RFID tags: the codes that they carry (EPC, TID, GS1), and what readers report about them.

mod gs1;
mod id;
mod observations;

pub use gs1::{BottleCode, Gtin, encode_sgtin};
pub use id::{Epc, Tid};
pub use observations::{Antenna, Condition, Identity, LogPosition, Rssi};
