//! A code that was scanned or typed, and which bottle it names.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use serde_json::json;

use crate::domain::tag::{BottleCode, Epc, Gtin};
use crate::domain::units::{BottleId, json_schema, serde_as_text};

/// A bottle's code, with the text that it was given as.
#[derive(Debug, Clone, PartialEq)]
pub struct BottleRef {
    text: String,
    pub code: BottleCode,
}

impl FromStr for BottleRef {
    type Err = <BottleCode as FromStr>::Err;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let code: BottleCode = text.parse()?;
        let printable = text.trim().replace(char::is_control, "");
        // A scanner ends a serial number with a control character. Without that, the text would
        // name another bottle when it is read again.
        let is_same = printable == text || printable.parse().as_ref() == Ok(&code);
        Ok(Self { text: if is_same { printable } else { code.to_string() }, code })
    }
}

impl BottleRef {
    /// `None` unless it was given as nothing but an EPC.
    pub fn epc(&self) -> Option<&Epc> {
        if let BottleCode::Epc(epc) = &self.code { Some(epc) } else { None }
    }
}

impl From<BottleCode> for BottleRef {
    fn from(code: BottleCode) -> Self {
        Self { text: code.to_string(), code }
    }
}

impl From<Epc> for BottleRef {
    fn from(epc: Epc) -> Self {
        Self { text: epc.to_string(), code: BottleCode::Epc(epc) }
    }
}

impl fmt::Display for BottleRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

serde_as_text!(BottleRef);
json_schema!(
    BottleRef,
    json!({
        "type": "string",
        "description": "An EPC in hexadecimal, an EPC URI, a GS1 element string or a Digital Link",
        "examples": ["3034257BF7194E4000001A85"],
    })
);

/// What a code names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Match {
    None,
    Bottle(BottleId),
    /// The code is that of a stopper which this bottle no longer has.
    FormerStopper(BottleId),
    /// Several tags decode to this identity, and only the EPC can tell them apart.
    Several,
}

/// The bottles of replaced stoppers, by what those stoppers' EPCs decode to.
#[derive(Debug, Default)]
pub struct FormerStoppers {
    by_uri: HashMap<String, Vec<BottleId>>,
    by_item: HashMap<(Gtin, String), Vec<BottleId>>,
}

impl FormerStoppers {
    pub fn add(&mut self, epc: &Epc, bottle: BottleId) {
        if let Some(uri) = epc.uri() {
            self.by_uri.entry(uri).or_default().push(bottle);
        }
        if let Some(item) = epc.gtin().zip(epc.serial()) {
            self.by_item.entry(item).or_default().push(bottle);
        }
    }

    pub fn bottles(&self, code: &BottleCode) -> &[BottleId] {
        let found = match code {
            BottleCode::Epc(_) | BottleCode::Product { .. } => None,
            BottleCode::Uri(uri) => self.by_uri.get(uri),
            BottleCode::Item { gtin, serial, .. } => self.by_item.get(&(*gtin, serial.clone())),
        };
        found.map_or(&[], Vec::as_slice)
    }
}

impl Match {
    /// What a URI, or a GTIN with a serial number, names. `current` are the bottles whose present
    /// stopper decodes to it, and `former` those with a replaced stopper that does.
    /// If a bottle's new stopper kept the identity of its old one, the code still names the bottle.
    pub fn among(current: &[BottleId], former: &[BottleId]) -> Self {
        let mut all = current.iter().chain(former);
        let Some(&id) = all.next() else { return Self::None };
        if all.any(|other| *other != id) {
            Self::Several
        } else if current.is_empty() {
            Self::FormerStopper(id)
        } else {
            Self::Bottle(id)
        }
    }

    pub fn id(self) -> Option<BottleId> {
        match self {
            Self::Bottle(id) | Self::FormerStopper(id) => Some(id),
            Self::None | Self::Several => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identity_names_a_bottle_only_if_no_other_has_ever_had_it() {
        let [a, b] = [1, 2].map(BottleId);
        assert_eq!(Match::among(&[], &[]), Match::None);
        assert_eq!(Match::among(&[a], &[]), Match::Bottle(a));
        assert_eq!(Match::among(&[], &[a, a]), Match::FormerStopper(a));
        assert_eq!(Match::among(&[a], &[a]), Match::Bottle(a));
        assert_eq!(Match::among(&[a], &[b]), Match::Several);
        assert_eq!(Match::among(&[], &[a, b]), Match::Several);
    }

    #[test]
    fn a_scanned_code_prints_as_text_that_names_the_same_bottle() {
        let scanned: BottleRef = "0180614141123458215\u{1D}107".parse().unwrap();
        assert_eq!(scanned.to_string(), "(01)80614141123458(21)5");
    }
}
