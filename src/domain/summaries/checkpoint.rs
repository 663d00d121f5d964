//! A bottle's checkpoint: the sections of its timeline that took samples to work out.

use super::section::SavedSection;

/// The sections are in order, and there is at most one in each page.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Checkpoint(pub(super) Vec<SavedSection>);

impl Checkpoint {
    pub fn encode(&self) -> Vec<u8> {
        super::encode(&self.0)
    }

    /// Data of another version, or that is damaged, gives an empty checkpoint.
    pub fn decode(data: &[u8]) -> Self {
        Self(super::decode(data).unwrap_or_default())
    }
}
