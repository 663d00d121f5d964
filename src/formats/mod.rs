//! File formats: reads users' logger exports and stock lists, and writes CSV, EPCIS, SVG plots and
//! certificates.
//!
//! Nothing here does I/O: bytes and the time are passed in. `docs/imports.md` tells users which
//! files are accepted.

mod cell_text;
pub mod certificate;
pub mod chat;
pub mod epcis;
pub mod export;
pub mod inventory;
pub mod logger;
mod mapping;
mod outcome;
pub mod plot;
mod table;
#[cfg(test)]
mod test_files;

pub use outcome::{BadLines, Notes, Refusal, SHOWN_ROWS};
pub use table::{FileHints, MAX_FILE_BYTES};
