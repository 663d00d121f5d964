//! Decodes and encodes the binary EPC schemes, following GS1's Tag Data Translation definitions.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::Gtin;
use super::bits::{BitReader, BitWriter};
use crate::domain::tag::Epc;

/// The width of the company prefix for each partition value. The prefix has `12 - partition`
/// digits.
const COMPANY_BITS: [usize; 7] = [40, 37, 34, 30, 27, 24, 20];
const SGTIN_96: u8 = 0x30;
const SGTIN_198: u8 = 0x36;
/// The filter value of an item sold at a till.
const POINT_OF_SALE: u64 = 1;
const ESCAPED_IN_URNS: &AsciiSet =
    &CONTROLS.add(b'"').add(b'%').add(b'&').add(b'/').add(b'<').add(b'>').add(b'?');

/// A GS1 identity, independent of how a tag encodes it. It prints as its identity URI.
pub struct Gs1Key {
    pub scheme: &'static str,
    pub fields: Vec<String>,
}

impl Gs1Key {
    pub fn decode(epc: &Epc) -> Option<Self> {
        let bits = &mut BitReader::new(epc.bytes());
        let header = bits.take(8)? as u8;
        let length = epc.bytes().len();
        // A tag pads its EPC to whole words, and a reader may trim it to whole bytes. Anything
        // longer is another identity that only starts like a GS1 code.
        let (scheme, fields) = match (header, length) {
            (0x35, 12) => (
                "gid",
                vec![read_number(bits, 28)?, read_number(bits, 24)?, read_number(bits, 36)?],
            ),
            _ => Self::decode_partitioned(header, length, bits)?,
        };
        Some(Self { scheme, fields })
    }

    /// Decodes the schemes that begin with a filter value, a partition and a company prefix.
    fn decode_partitioned(
        header: u8,
        length: usize,
        bits: &mut BitReader,
    ) -> Option<(&'static str, Vec<String>)> {
        let _filter = bits.take(3)?;
        let partition = bits.take(3)? as usize;
        let company_bits = *COMPANY_BITS.get(partition)?;
        let company = read_digits(bits, company_bits, 12 - partition)?;
        Some(match (header, length) {
            (SGTIN_96, 12) => (
                "sgtin",
                vec![
                    company,
                    read_digits(bits, 44 - company_bits, partition + 1)?,
                    read_number(bits, 38)?,
                ],
            ),
            (SGTIN_198, 25 | 26) => (
                "sgtin",
                vec![
                    company,
                    read_digits(bits, 44 - company_bits, partition + 1)?,
                    read_text(bits, 20)?,
                ],
            ),
            (0x31, 12) => {
                ("sscc", vec![company, read_digits(bits, 58 - company_bits, partition + 5)?])
            }
            (0x33, 12) => (
                "grai",
                vec![
                    company,
                    read_digits(bits, 44 - company_bits, partition)?,
                    read_number(bits, 38)?,
                ],
            ),
            (0x37, 22) => (
                "grai",
                vec![
                    company,
                    read_digits(bits, 44 - company_bits, partition)?,
                    read_text(bits, 16)?,
                ],
            ),
            (0x34, 12) => ("giai", vec![company, read_number(bits, 82 - company_bits)?]),
            (0x38, 26) => ("giai", vec![company, read_text(bits, 18 + partition)?]),
            _ => return None,
        })
    }

    /// The GTIN and the serial number, if this is an SGTIN.
    pub fn sgtin(self) -> Option<(Gtin, String)> {
        if self.scheme != "sgtin" {
            return None;
        }
        let [company, item, serial] = <[_; 3]>::try_from(self.fields).ok()?;
        let (indicator, item) = item.split_at_checked(1)?;
        Some((Gtin::with_check_digit(format!("{indicator}{company}{item}").parse().ok()?)?, serial))
    }
}

impl fmt::Display for Gs1Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fields = self.fields.join(".");
        write!(f, "urn:epc:id:{}:{}", self.scheme, utf8_percent_encode(&fields, ESCAPED_IN_URNS))
    }
}

fn read_number(bits: &mut BitReader, width: usize) -> Option<String> {
    bits.take(width).map(|value| value.to_string())
}

/// Reads a number and pads it with zeros to `count` digits. `None` if it has more digits than that.
fn read_digits(bits: &mut BitReader, width: usize, count: usize) -> Option<String> {
    let value = bits.take(width).filter(|value| *value < 10u128.pow(count as u32))?;
    Some(if count == 0 { String::new() } else { format!("{value:0count$}") })
}

/// Reads `max_chars` seven-bit characters, and drops the zeros that pad the end.
fn read_text(bits: &mut BitReader, max_chars: usize) -> Option<String> {
    let all: String =
        (0..max_chars).map(|_| Some(bits.take(7)? as u8 as char)).collect::<Option<_>>()?;
    Some(all.trim_end_matches('\0').to_owned()).filter(|text| is_gs1_text(text))
}

/// Whether `text` is not empty, and uses only the 82 characters that GS1 allows.
pub fn is_gs1_text(text: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || r#"!"%&'()*+,-./:;<=>?_"#.contains(c);
    !text.is_empty() && text.chars().all(allowed)
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadSgtin {
    #[error("a GS1 company prefix has 6 to 12 digits, not {0}")]
    CompanyDigits(usize),
    #[error(r#"a serial number is 1 to 20 letters, digits or !"%&'()*+,-./:;<=>?_"#)]
    Serial,
}

/// Encodes the EPC of one bottle: an SGTIN-96 if the serial number is a plain number that fits, and
/// otherwise an SGTIN-198. The caller gives `company_digits` because a GTIN does not show how long
/// its company prefix is.
pub fn encode_sgtin(gtin: Gtin, company_digits: usize, serial: &str) -> Result<Epc, BadSgtin> {
    if !(6..=12).contains(&company_digits) {
        return Err(BadSgtin::CompanyDigits(company_digits));
    }
    if !is_gs1_text(serial) || serial.len() > 20 {
        return Err(BadSgtin::Serial);
    }
    let gtin = gtin.to_string().into_bytes();
    let (company, item) = gtin[1..13].split_at(company_digits);
    let value = |digits: &[u8]| digits.iter().fold(0, |n, digit| n * 10 + u64::from(digit - b'0'));
    let partition = 12 - company_digits;
    let number = serial.parse::<u64>().ok().filter(|n| *n < 1 << 38 && n.to_string() == serial);

    let mut bits = BitWriter::default();
    bits.put(if number.is_some() { SGTIN_96 } else { SGTIN_198 }.into(), 8);
    bits.put(POINT_OF_SALE, 3);
    bits.put(partition as u64, 3);
    bits.put(value(company), COMPANY_BITS[partition]);
    bits.put(value(&[&gtin[..1], item].concat()), 44 - COMPANY_BITS[partition]);
    match number {
        Some(number) => bits.put(number, 38),
        None => serial.bytes().for_each(|character| bits.put(character.into(), 7)),
    }
    let bytes = bits.into_bytes(if number.is_some() { 12 } else { 26 });
    Ok(Epc::new(&bytes).expect("both lengths fit an EPC"))
}
