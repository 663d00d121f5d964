//! The RFID side of Corkwatch: tag chips, reader protocols, drivers and polling.
//!
//! Only `reader` does I/O. A chip describes Gen2 operations and interprets their results, and a
//! driver carries them out.

pub mod chip;
pub mod gen2;
mod hex_prefix;
pub mod protocol;
pub mod reader;
pub mod stopper;
mod tag_settings;
mod tid_model;

pub use hex_prefix::HexPrefix;
pub use tag_settings::TagSettings;
