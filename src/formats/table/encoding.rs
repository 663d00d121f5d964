//! Detects a file's character encoding and decodes it. Refuses files that are not text, such as
//! PDFs.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::formats::{Notes, Refusal};

const OTHER_FORMATS: [(&[u8], &str); 3] = [
    (b"%PDF", "a PDF; export the table as CSV or xlsx"),
    (b"\xD0\xCF\x11\xE0", "an xls workbook or one with a password; save it as plain xlsx or CSV"),
    (b"\x1F\x8B", "compressed with gzip; unpack it first"),
];

pub fn decode<'a>(file: &'a [u8], notes: &mut Notes) -> Result<Cow<'a, str>, Refusal> {
    let refuse = |what| Err(Refusal::File(format!("the file is {what}")));
    if let Some((_, what)) = OTHER_FORMATS.iter().find(|(magic, _)| file.starts_with(magic)) {
        return refuse(*what);
    }
    let (marked, mark) = Encoding::for_bom(file).unzip();
    let bytes = &file[mark.unwrap_or(0)..];
    let text = match marked.or_else(|| unmarked_utf16(bytes)) {
        Some(encoding) if encoding != UTF_8 => encoding.decode_without_bom_handling(bytes).0,
        _ => str::from_utf8(bytes).map_or_else(|_| decode_legacy(bytes, notes), Cow::from),
    };
    let start = text.trim_start().chars().take(1000).collect::<String>().to_lowercase();
    let controls = start.chars().filter(|c| c.is_control() && !c.is_whitespace()).count();
    if ["<!doctype", "<html", "<?xml"].iter().any(|tag| start.starts_with(tag)) {
        refuse("an HTML or XML page, not a table; if it was downloaded, log in and export it again")
    } else if controls > 8 && controls * 20 > start.len() {
        refuse("not text or xlsx; export the table as CSV from the program that made it")
    } else {
        Ok(text)
    }
}

/// Detects UTF-16 without a byte-order mark. Tables are mostly ASCII, so every other byte is zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(1000)];
    let is_mostly_zero = |parity| {
        start.iter().skip(parity).step_by(2).filter(|byte| **byte == 0).count() * 3 > start.len()
    };
    match (is_mostly_zero(0), is_mostly_zero(1)) {
        (true, false) => Some(UTF_16BE),
        (false, true) => Some(UTF_16LE),
        _ => None,
    }
}

fn decode_legacy<'a>(bytes: &'a [u8], notes: &mut Notes) -> Cow<'a, str> {
    let mut valid = 0;
    let mut stray = 0;
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    if valid > 2 * stray {
        notes.assume("The text is UTF-8 with stray bytes, which were read as windows-1252.");
        let mut text = String::with_capacity(bytes.len());
        for chunk in bytes.utf8_chunks() {
            text.push_str(chunk.valid());
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
        }
        return text.into();
    }
    let encoding = guess_code_page(bytes);
    notes.assume(format!("The text is not UTF-8, and was read as {}.", encoding.name()));
    encoding.decode_without_bom_handling(bytes).0
}

fn guess_code_page(bytes: &[u8]) -> &'static Encoding {
    // The signs of units (° ² ³ µ º) are no evidence of a language: `°C` is also one GBK character.
    if bytes.iter().all(|byte| byte.is_ascii() || b"\xA0\xB0\xB2\xB3\xB5\xBA".contains(byte)) {
        return WINDOWS_1252;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let non_ascii_lines =
        bytes.split_inclusive(|byte| *byte == b'\n').filter(|line| !line.is_ascii());
    for line in non_ascii_lines.take(500) {
        detector.feed(&line[..line.len().min(4096)], false);
    }
    detector.guess(None, Utf8Detection::Deny)
}
