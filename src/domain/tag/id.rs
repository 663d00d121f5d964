//! The two identifiers of a tag: the EPC, which its owner writes, and the TID, which its maker
//! sets.

use std::fmt;
use std::str::FromStr;

use smallvec::SmallVec;

use crate::domain::units::{json_schema, serde_as_text};

/// The longest identifier that we accept. Gen2 allows 62 bytes, but LLRP can report 64.
const MAX_ID_BYTES: usize = 64;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not 1 to {MAX_ID_BYTES} bytes of hexadecimal")]
pub struct BadHex(String);

fn decode_hex(digits: &str) -> Option<SmallVec<[u8; 16]>> {
    let length = Some(digits.len() / 2).filter(|length| (1..=MAX_ID_BYTES).contains(length))?;
    let mut bytes = SmallVec::from_elem(0, length);
    hex::decode_to_slice(digits, &mut bytes).ok().map(|()| bytes)
}

macro_rules! identifier {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(SmallVec<[u8; 16]>);

        impl $name {
            /// `None` if there are no bytes, or more than any tag holds.
            pub fn new(bytes: &[u8]) -> Option<Self> {
                (1..=MAX_ID_BYTES).contains(&bytes.len()).then(|| Self(SmallVec::from_slice(bytes)))
            }

            pub fn bytes(&self) -> &[u8] {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = BadHex;

            /// Accepts hexadecimal in upper or lower case, with or without spaces.
            fn from_str(text: &str) -> Result<Self, BadHex> {
                let bytes = decode_hex(text).or_else(|| decode_hex(&text.replace(char::is_whitespace, "")));
                bytes.map(Self).ok_or_else(|| BadHex(text.chars().take(140).collect()))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&hex::encode_upper(&self.0))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        serde_as_text!($name);
        json_schema!($name, serde_json::json!({"type": "string", "description": "Hexadecimal"}));
    };
}

identifier! {
    /// The Electronic Product Code: the identity that a tag reports in an inventory, without its
    /// CRC and PC words. It need not be a GS1 code.
    Epc
}

identifier! {
    /// The tag identifier: the chip's maker, model and serial number. It cannot be rewritten.
    Tid
}
