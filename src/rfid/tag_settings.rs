//! The `[tags]` table of the configuration.

use serde::Deserialize;

use super::HexPrefix;
use super::chip::{BuiltInChip, Layout};
use crate::domain::tag::{Epc, Tid};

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
