//! Single lines of text that users enter, such as names and reasons, checked and normalised.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, de};
use unicode_normalization::UnicodeNormalization;

/// One line of at most `MAX` characters. It is trimmed, not empty, and in Unicode's composed form
/// (NFC), so that two encodings of `Réserve` that look the same compare equal.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Line<const MAX: usize>(String);

/// What a zone, lot, sensor, reader or key is called.
pub type Name = Line<200>;
/// The reason that a person gave for an action.
pub type Remark = Line<2000>;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadLine {
    #[error("must not be empty")]
    Empty,
    #[error("must not be longer than {0} characters")]
    TooLong(usize),
    #[error("must not hold control characters")]
    Control,
}

impl<const MAX: usize> FromStr for Line<MAX> {
    type Err = BadLine;

    /// Line breaks and tabs become spaces.
    fn from_str(text: &str) -> Result<Self, BadLine> {
        let spaced = |c: char| if c.is_control() && c.is_whitespace() { ' ' } else { c };
        let text = text.trim();
        // Most text is ASCII, which is normalised already. Posted readings name a zone each.
        let line: String = match text.is_ascii() {
            true => text.chars().map(spaced).take(MAX + 1).collect(),
            false => text.nfc().map(spaced).take(MAX + 1).collect(),
        };
        match line.chars().count() {
            0 => Err(BadLine::Empty),
            length if length > MAX => Err(BadLine::TooLong(MAX)),
            _ if line.contains(char::is_control) => Err(BadLine::Control),
            _ => Ok(Self(line)),
        }
    }
}

impl<'de, const MAX: usize> Deserialize<'de> for Line<MAX> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl<const MAX: usize> Deref for Line<MAX> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl<const MAX: usize> fmt::Display for Line<MAX> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_look_alike_are_equal() {
        assert_eq!(" Re\u{301}serve\n".parse::<Name>(), "Réserve".parse());
    }

    #[test]
    fn refuses_empty_long_and_binary_text() {
        assert_eq!("  ".parse::<Name>(), Err(BadLine::Empty));
        assert_eq!("é".repeat(201).parse::<Name>(), Err(BadLine::TooLong(200)));
        assert_eq!("a\0b".parse::<Name>(), Err(BadLine::Control));
    }
}
