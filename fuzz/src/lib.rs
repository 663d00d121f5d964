//! Corkwatch's pure modules, built on their own. This keeps them private in the main crate, and
//! spares a fuzzing build its several hundred dependencies.

#[path = "../../src/domain"]
pub mod domain {
    pub mod tag;
    pub mod units;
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
