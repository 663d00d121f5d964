//! What unit tests in every module share.

use std::path::PathBuf;

use proptest::test_runner::{Config, RngSeed};

/// The path of a file of outside test data. Tests that call this are `#[ignore]`d, and fail when
/// they are run without the data.
pub fn vector(name: &str) -> PathBuf {
    let root = std::env::var_os("CORKWATCH_VECTORS")
        .expect("set CORKWATCH_VECTORS to the folder of outside test data");
    PathBuf::from(root).join(name)
}

/// A JSON file of outside test data.
pub fn vector_json(name: &str) -> serde_json::Value {
    serde_json::from_slice(&std::fs::read(vector(name)).unwrap()).unwrap()
}

/// Settings for a property test that tries the same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1300), failure_persistence: None, ..Config::default() }
}
