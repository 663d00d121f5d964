//! A prefix of an EPC or TID, by which the configuration picks tags.

use std::fmt;
use std::str::FromStr;

use crate::domain::units::serde_as_text;

/// The first hexadecimal digits of an EPC or TID. There may be an odd number of them.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HexPrefix(Vec<u8>);

#[derive(Debug, thiserror::Error)]
#[error(r#"{0:?} is not a prefix of hexadecimal digits, such as "3034""#)]
pub struct BadPrefix(String);

impl HexPrefix {
    pub fn matches(&self, bytes: &[u8]) -> bool {
        let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0xF]);
        digits.take(self.0.len()).eq(self.0.iter().copied())
    }
}

impl FromStr for HexPrefix {
    type Err = BadPrefix;

    fn from_str(text: &str) -> Result<Self, BadPrefix> {
        text.chars()
            .filter(|digit| !digit.is_whitespace())
            .map(|digit| digit.to_digit(16).map(|value| value as u8))
            .collect::<Option<Vec<u8>>>()
            .filter(|digits| !digits.is_empty())
            .map(Self)
            .ok_or_else(|| BadPrefix(text.to_owned()))
    }
}

impl fmt::Display for HexPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|digit| write!(f, "{digit:X}"))
    }
}

serde_as_text!(HexPrefix);
