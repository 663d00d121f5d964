//! Works out the likely EPC of a bottle that is sold by its barcode or URI, and was never seen.
//!
//! A URI leaves out the EPC's filter value. A barcode also leaves out how many digits of its GTIN
//! name the company. Both are copied from another bottle of the same product. This guess is safe
//! for a sale, which ends the bottle's record. It is not safe for a lot or an import: if the EPC
//! were wrong, the real tag would become a second bottle, without the lot's or the import's
//! evidence.

use crate::domain::tag::{BottleCode, Epc, Gtin, encode_sgtin};

/// Where the filter value lies in an SGTIN's second byte (GS1 Tag Data Standard, SGTIN-96 and -198).
const FILTER_BITS: u8 = 0b1110_0000;

/// What a code says of an SGTIN.
struct Sgtin {
    gtin: Gtin,
    serial: String,
    company_digits: Option<usize>,
}

/// The GTIN in a barcode or URI. [`likely_epc`] looks for another bottle with this GTIN.
pub fn product(code: &BottleCode) -> Option<Gtin> {
    Sgtin::of(code).map(|sgtin| sgtin.gtin)
}

/// The EPC that a tag with this code most likely has. `examples` are the EPCs of other bottles, of
/// any product.
pub fn likely_epc(code: &BottleCode, examples: &[Epc]) -> Option<Epc> {
    if let BottleCode::Epc(epc) = code {
        return Some(epc.clone());
    }
    let Sgtin { gtin, serial, company_digits } = Sgtin::of(code)?;
    let example = examples.iter().find(|epc| epc.gtin() == Some(gtin));
    let company_digits =
        company_digits.or_else(|| Sgtin::of_uri(&example?.uri()?)?.company_digits)?;
    let mut bytes = encode_sgtin(gtin, company_digits, &serial).ok()?.bytes().to_vec();
    if let Some(example) = example {
        bytes[1] = bytes[1] & !FILTER_BITS | example.bytes()[1] & FILTER_BITS;
    }
    Epc::new(&bytes)
}

impl Sgtin {
    fn of(code: &BottleCode) -> Option<Self> {
        match code {
            BottleCode::Epc(_) | BottleCode::Product { .. } => None,
            BottleCode::Uri(uri) => Self::of_uri(uri),
            BottleCode::Item { gtin, serial, .. } => {
                Some(Self { gtin: *gtin, serial: serial.clone(), company_digits: None })
            }
        }
    }

    fn of_uri(uri: &str) -> Option<Self> {
        let (company, rest) = uri.strip_prefix("urn:epc:id:sgtin:")?.split_once('.')?;
        let (item, serial) = rest.split_once('.')?;
        let (indicator, item) = item.split_at_checked(1)?;
        let digits = Some(format!("{indicator}{company}{item}")).filter(|all| all.len() == 13)?;
        Some(Self {
            gtin: Gtin::with_check_digit(digits.parse().ok()?)?,
            serial: percent_encoding::percent_decode_str(serial).decode_utf8().ok()?.into_owned(),
            company_digits: Some(company.len()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn likely(code: &str, example: Option<&str>) -> Option<String> {
        let examples = Vec::from_iter(example.map(|epc| epc.parse().unwrap()));
        likely_epc(&code.parse().unwrap(), &examples).map(|epc| epc.to_string())
    }

    #[test]
    fn what_a_code_leaves_out_is_taken_from_another_bottle_of_the_product() {
        let with_filter_3 = Some("3074257BF7194E4000000001");
        for code in ["urn:epc:id:sgtin:0614141.812345.6789", "(01)80614141123458(21)6789"] {
            assert_eq!(likely(code, with_filter_3).unwrap(), "3074257BF7194E4000001A85");
        }
    }

    #[test]
    fn with_no_such_bottle_only_a_uri_says_enough() {
        let other_product = Some("3076452148000A8000000001");
        let by_uri = likely("urn:epc:id:sgtin:0614141.812345.6789", other_product);
        assert_eq!(by_uri.unwrap(), "3034257BF7194E4000001A85");
        assert_eq!(likely("(01)80614141123458(21)6789", other_product), None);
        assert_eq!(likely("urn:epc:id:sgtin:0614141.12345.6789", None), None);
    }

    #[test]
    fn an_escaped_serial_number_decodes_to_the_same_uri() {
        let uri = "urn:epc:id:sgtin:0614141.812345.A%2FB.1";
        let epc: Epc = likely(uri, None).unwrap().parse().unwrap();
        assert_eq!(epc.uri().unwrap(), uri);
    }
}
