//! Who made a chip and which it is, from the start of its TID (Tag Data Standard, section 16).

use crate::domain::tag::Tid;

/// The three flags before these fields vary within one model, so they are left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TidModel {
    pub designer: u16,
    pub number: u16,
}

impl Tid {
    /// The words that name the model. Every tag has them.
    pub const MODEL_WORDS: u16 = 2;

    /// `None` unless the TID is of GS1's class, `E2`.
    pub fn model(&self) -> Option<TidModel> {
        let start = u32::from_be_bytes(*self.bytes().first_chunk()?);
        let designer = (start >> 12 & 0x1FF) as u16;
        let number = (start & 0xFFF) as u16;
        (start >> 24 == 0xE2).then_some(TidModel { designer, number })
    }

    /// Whether it goes on past the model, and so tells one chip from another.
    pub fn has_serial(&self) -> bool {
        self.bytes().len() > 2 * usize::from(Self::MODEL_WORDS)
    }
}
