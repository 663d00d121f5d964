//! Corkwatch's pure modules, built on their own. This keeps them private in the main crate, and
//! spares a fuzzing build its several hundred dependencies.

#[path = "../../src/protocol/mod.rs"]
pub mod protocol;
#[path = "../../src/tag/mod.rs"]
pub mod tag;
#[path = "../../src/units/mod.rs"]
pub mod units;
