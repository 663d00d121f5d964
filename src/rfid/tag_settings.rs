//! The `[tags]` table of the configuration.

use std::fmt;
use std::str::FromStr;

use serde::Deserialize;

use super::chip::{BuiltInChip, Layout};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::serde_as_text;

/// How to treat chips, on every reader.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TagSettings {
    /// Read an EM4325 without first asking it to measure. The value is then of unknown age.
    pub em4325_plain_reads: bool,
    /// Chips that cannot be recognised by their TID.
    pub chips: Vec<NamedChip>,
    /// Sensors that we have no code for.
    pub layouts: Vec<Layout>,
}

/// One `[[tags.chips]]` table. If it has both prefixes, both must match.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "Naming")]
pub struct NamedChip(Naming);

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct Naming {
    chip: &'static BuiltInChip,
    epc_prefix: Option<HexPrefix>,
    tid_prefix: Option<HexPrefix>,
}

impl TryFrom<Naming> for NamedChip {
    type Error = &'static str;

    fn try_from(naming: Naming) -> Result<Self, Self::Error> {
        let has_prefix = naming.epc_prefix.is_some() || naming.tid_prefix.is_some();
        has_prefix.then_some(Self(naming)).ok_or("a named chip needs an epc_prefix or tid_prefix")
    }
}

impl NamedChip {
    pub(super) fn chip_of(&self, epc: &Epc, tid: &Tid) -> Option<&'static BuiltInChip> {
        let Naming { chip, epc_prefix, tid_prefix } = &self.0;
        let matches = epc_prefix.iter().all(|prefix| prefix.matches(epc.bytes()))
            && tid_prefix.iter().all(|prefix| prefix.matches(tid.bytes()));
        matches.then_some(*chip)
    }
}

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
