//! The files that people have, in; CSV and EPCIS, out. Pure: bytes and the time are handed in.
//!
//! `docs/imports.md` describes for users what is accepted.

mod cell_text;
pub mod certificate;
pub mod epcis;
pub mod export;
pub mod inventory;
pub mod logger;
mod outcome;
pub mod plot;
mod table;
#[cfg(test)]
mod test_files;

pub use outcome::{Notes, Refusal};
pub use table::MAX_FILE_BYTES;
