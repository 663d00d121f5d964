//! The GTIN (Global Trade Item Number): the product number that is printed under a barcode.

use std::fmt;
use std::str::FromStr;

use crate::domain::units::serde_as_text;

/// A GTIN whose check digit is correct. It prints as 14 digits, however it was written.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gtin(u64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadGtin {
    #[error("{0:?} is not a GTIN, which has 8, 12, 13 or 14 digits")]
    Form(String),
    #[error("the GTIN {text} has a wrong check digit: the other digits give {expected}")]
    CheckDigit { text: String, expected: u64 },
}

impl Gtin {
    /// Appends the check digit to `body`. `None` if `body` has more than 13 digits.
    pub fn with_check_digit(body: u64) -> Option<Self> {
        let weighted = |place: u32| body / 10u64.pow(place) % 10 * [3, 1][place as usize % 2];
        let sum: u64 = (0..13).map(weighted).sum();
        (body < 10u64.pow(13)).then(|| Self(body * 10 + (10 - sum % 10) % 10))
    }

    /// The GTIN that a scanner's digits stand for, be they a GTIN or the eight of a UPC-E. Some
    /// digits are valid as both. A GTIN-8 that starts with 0 is only for use within a company, so
    /// those are taken for a UPC-E.
    pub(super) fn of_barcode(text: &str) -> Option<Self> {
        let gtin = text.parse().ok();
        let upc_e = expand_upc_e(text).and_then(|digits| digits.parse().ok());
        if text.starts_with('0') { upc_e.or(gtin) } else { gtin.or(upc_e) }
    }
}

/// A UPC-E is a GTIN-12 without a run of zeros. Its seventh digit says where they were (GS1 General
/// Specifications, "Decoding a UPC-E barcode").
fn expand_upc_e(text: &str) -> Option<String> {
    let (digits, check) =
        text.split_at_checked(7).filter(|_| text.len() == 8 && text.is_ascii())?;
    let (body, place) = digits.split_at(6);
    let expanded = match place {
        _ if !body.starts_with(['0', '1']) => return None,
        "0" | "1" | "2" => format!("{}{place}0000{}", &body[..3], &body[3..]),
        "3" => format!("{}00000{}", &body[..4], &body[4..]),
        "4" => format!("{}00000{}", &body[..5], &body[5..]),
        _ => format!("{body}0000{place}"),
    };
    Some(expanded + check)
}

impl FromStr for Gtin {
    type Err = BadGtin;

    /// Ignores the spaces and hyphens with which labels group the digits.
    fn from_str(text: &str) -> Result<Self, BadGtin> {
        let digits = text.replace(|c: char| c.is_whitespace() || c == '-', "");
        let well_formed =
            matches!(digits.len(), 8 | 12..=14) && digits.bytes().all(|b| b.is_ascii_digit());
        let number = digits.parse::<u64>().ok().filter(|_| well_formed);
        match number.and_then(|number| Some((number, Self::with_check_digit(number / 10)?))) {
            Some((number, gtin)) if gtin.0 == number => Ok(gtin),
            Some((_, gtin)) => Err(BadGtin::CheckDigit { text: digits, expected: gtin.0 % 10 }),
            None => Err(BadGtin::Form(text.chars().take(40).collect())),
        }
    }
}

impl fmt::Display for Gtin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:014}", self.0)
    }
}

serde_as_text!(Gtin);
