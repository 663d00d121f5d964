//! Parses the codes by which a person or a barcode scanner may name a bottle.

use std::str::FromStr;

use percent_encoding::percent_decode_str;

use super::gtin::{BadGtin, Gtin};
use super::scheme::{Gs1Key, is_gs1_text};
use crate::domain::tag::Epc;

/// A code that names a bottle. Only an EPC names the tag exactly. The other forms leave out the
/// EPC's filter value and size, so they are matched against [`Epc::uri`], or [`Epc::gtin`] and
/// [`Epc::serial`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum BottleCode {
    Epc(Epc),
    /// An identity URI, spelled as [`Epc::uri`] spells it.
    Uri(String),
    /// A product and serial number, from a GS1 element string or a Digital Link.
    Item {
        gtin: Gtin,
        serial: String,
        /// An element string without brackets can also be valid hexadecimal. This is that reading
        /// of it, and a bottle with this EPC takes precedence.
        or_epc: Option<Epc>,
    },
    /// A product's barcode that is also valid hexadecimal. It names a bottle only if a tag with
    /// that very EPC is known.
    Product {
        gtin: Gtin,
        or_epc: Epc,
    },
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadCode {
    #[error(
        "{0:?} is not an EPC in hexadecimal, an EPC URI, a GS1 element string or a Digital Link"
    )]
    Form(String),
    #[error(transparent)]
    Gtin(#[from] BadGtin),
    #[error("the code names the product {0} but no bottle of it: it has no serial number (21)")]
    NoSerial(Gtin),
}

/// GS1 application identifiers (`ai`) with their values: `01` is the GTIN and `21` the serial
/// number.
type Elements = Vec<(String, String)>;

impl BottleCode {
    /// Why it is no bottle, if it is a product's barcode and no tag has it as its EPC.
    pub fn fault_if_unknown(&self) -> Option<BadCode> {
        if let Self::Product { gtin, .. } = self { Some(BadCode::NoSerial(*gtin)) } else { None }
    }
}

impl std::fmt::Display for BottleCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Epc(epc) | Self::Product { or_epc: epc, .. } => epc.fmt(f),
            Self::Uri(uri) => f.pad(uri),
            Self::Item { gtin, serial, .. } => write!(f, "(01){gtin}(21){serial}"),
        }
    }
}

impl FromStr for BottleCode {
    type Err = BadCode;

    fn from_str(text: &str) -> Result<Self, BadCode> {
        let text = text.trim();
        let malformed = || BadCode::Form(text.chars().take(140).collect());
        // A scanner may prefix the barcode's symbology identifier, such as `]d2`.
        let code = text.strip_prefix(']').and_then(|rest| rest.get(2..)).unwrap_or(text);
        if code.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("urn:")) {
            return parse_urn(code).map(|key| Self::Uri(key.to_string())).ok_or_else(malformed);
        }
        let or_epc = text.parse::<Epc>().ok();
        let elements = parse_digital_link(code)
            .or_else(|| parse_bracketed(code))
            .or_else(|| parse_scanned(code));
        let value = |wanted| elements.iter().flatten().find(|(ai, _)| ai == wanted).map(|e| &e.1);
        match (value("01").map(|gtin| gtin.parse()), value("21"), or_epc) {
            (Some(Ok(gtin)), Some(serial), or_epc) if is_gs1_text(serial) && serial.len() <= 20 => {
                Ok(Self::Item { gtin, serial: serial.clone(), or_epc })
            }
            (Some(Ok(gtin)), None, Some(or_epc)) => Ok(Self::Product { gtin, or_epc }),
            (.., Some(epc)) => Ok(match Gtin::of_barcode(text) {
                Some(gtin) => Self::Product { gtin, or_epc: epc },
                None => Self::Epc(epc),
            }),
            (Some(gtin), None, _) => Err(BadCode::NoSerial(gtin?)),
            (Some(Err(error)), ..) => Err(error.into()),
            _ => Err(Gtin::of_barcode(code).map_or_else(malformed, BadCode::NoSerial)),
        }
    }
}

/// Parses an EPC identity URI or tag URI. A tag URI's size and filter value are dropped.
fn parse_urn(text: &str) -> Option<Gs1Key> {
    let [_, epc, kind, scheme, body] = *text.splitn(5, ':').collect::<Vec<_>>() else {
        return None;
    };
    let (scheme, body) = match format!("{epc}:{kind}").to_ascii_lowercase().as_str() {
        "epc:id" => (scheme, body),
        "epc:tag" if scheme.eq_ignore_ascii_case("gid-96") => ("gid", body),
        "epc:tag" => (scheme.split_once('-')?.0, body.split_once('.')?.1),
        _ => return None,
    };
    let (scheme, count) = [("sgtin", 3), ("sscc", 2), ("grai", 3), ("giai", 2), ("gid", 3)]
        .into_iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(scheme))?;
    let fields: Vec<String> = body.splitn(count, '.').map(unescape).collect();
    let (last, numbers) = fields.split_last().filter(|_| fields.len() == count)?;
    let well_formed = is_gs1_text(last) && numbers.concat().bytes().all(|b| b.is_ascii_digit());
    well_formed.then_some(Gs1Key { scheme, fields })
}

/// Parses a Digital Link, such as `https://example.com/any/stem/01/09521234000426/21/1005`.
fn parse_digital_link(text: &str) -> Option<Elements> {
    let (_, address) = text.split_once("://").filter(|(scheme, _)| scheme.len() <= 5)?;
    let path: Vec<&str> = address.split(['?', '#']).next()?.split_terminator('/').collect();
    let mut elements = Vec::new();
    // Read from the end, since the URI's stem may hold anything.
    for pair in path.rchunks_exact(2) {
        elements.push((pair[0].to_owned(), unescape(pair[1])));
        if pair[0] == "01" {
            break;
        }
    }
    Some(elements)
}

/// Parses an element string as it is printed under a barcode: `(01)09521234000426(21)1005`.
fn parse_bracketed(text: &str) -> Option<Elements> {
    let is_identifier =
        |ai: &str| (2..=4).contains(&ai.len()) && ai.bytes().all(|byte| byte.is_ascii_digit());
    let mut elements = Elements::new();
    for part in text.strip_prefix('(')?.split('(') {
        match part.split_once(')').filter(|(ai, _)| is_identifier(ai)) {
            Some((ai, value)) => elements.push((ai.to_owned(), value.trim().to_owned())),
            // A serial number may itself hold a bracket.
            None => elements.last_mut()?.1.extend(["(", part.trim_end()]),
        }
    }
    Some(elements)
}

/// Parses an element string as a scanner sends it: `0109521234000426211005`. A value of variable
/// length runs to the next group separator, or to the end.
fn parse_scanned(mut text: &str) -> Option<Elements> {
    const SEPARATOR: char = '\x1D';
    let mut elements = Elements::new();
    while let Some((ai, rest)) = text.trim_start_matches(SEPARATOR).split_at_checked(2) {
        // The predefined lengths of the GS1 General Specifications, less the first two digits.
        let length = match ai.parse::<u8>().ok()? {
            0 => 18,
            1..=3 | 41 => 14,
            11..=19 => 6,
            20 => 2,
            31..=36 => 8,
            _ => rest.find(SEPARATOR).unwrap_or(rest.len()),
        };
        let value;
        (value, text) = rest.split_at_checked(length)?;
        elements.push((ai.to_owned(), value.to_owned()));
    }
    Some(elements)
}

fn unescape(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
