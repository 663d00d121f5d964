//! Decodes a chip's designer and model from the start of its TID (Tag Data Standard, section 16).

use crate::domain::tag::Tid;

/// A chip's designer and model number. The three flag bits before them in the TID vary within one
/// model, so they are left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TidModel {
    pub designer: u16,
    pub number: u16,
}

impl Tid {
    /// How many words at the start of a TID name the model. Every tag has them.
    pub const MODEL_WORDS: u16 = 2;

    /// `None` unless the TID is of GS1's class, `E2`.
    pub fn model(&self) -> Option<TidModel> {
        let start = u32::from_be_bytes(*self.bytes().first_chunk()?);
        let designer = (start >> 12 & 0x1FF) as u16;
        let number = (start & 0xFFF) as u16;
        (start >> 24 == 0xE2).then_some(TidModel { designer, number })
    }

    /// Whether the TID is longer than the model words, and so tells one chip from another.
    pub fn has_serial(&self) -> bool {
        self.bytes().len() > 2 * usize::from(Self::MODEL_WORDS)
    }
}
