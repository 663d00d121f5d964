//! Corkwatch's pure modules, built on their own. This keeps them private in the main crate, and
//! spares a fuzzing build its several hundred dependencies.

#[cfg(feature = "imports")]
#[path = "../../src/domain/mod.rs"]
pub mod domain;

#[cfg(not(feature = "imports"))]
#[path = "../../src/domain"]
pub mod domain {
    pub mod tag;
    pub mod units;
}

#[cfg(feature = "imports")]
#[path = "../../src/formats"]
#[allow(dead_code, reason = "the exports, which are left out, use the rest")]
pub mod formats {
    mod cell_text;
    pub mod inventory;
    pub mod logger;
    mod mapping;
    mod outcome;
    mod table;

    pub use outcome::{BadLines, Notes, Refusal, SHOWN_ROWS};
    pub use table::{FileHints, MAX_FILE_BYTES};
}

#[path = "../../src/rfid"]
pub mod rfid {
    pub mod chip;
    pub mod gen2;
    mod hex_prefix;
    pub mod protocol;
    mod tag_settings;
    mod tid_model;

    pub use hex_prefix::HexPrefix;
    pub use tag_settings::TagSettings;
}
