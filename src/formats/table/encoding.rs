//! Detects a file's character encoding and decodes it. Refuses files that are not text, such as
//! PDFs.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use jiff::tz::TimeZone;
use serde::de::IgnoredAny;

use super::code_page;
use crate::formats::outcome::quoted;
use crate::formats::{Notes, Refusal};

const OTHER_FORMATS: [(&[u8], &str); 2] = [
    (b"%PDF", "a PDF; export the table as CSV or xlsx"),
    (b"\x1F\x8B", "compressed with gzip; unpack it first"),
];

/// `label` names the encoding, if the user has given one. A byte-order mark comes before it.
pub fn decode<'a>(
    file: &'a [u8],
    label: Option<&str>,
    region: &TimeZone,
    notes: &mut Notes,
) -> Result<Cow<'a, str>, Refusal> {
    let refuse = |what| Err(Refusal::File(format!("the file is {what}")));
    if let Some((_, what)) = OTHER_FORMATS.iter().find(|(magic, _)| file.starts_with(magic)) {
        return refuse(*what);
    }
    let given = label.map(|label| {
        Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
            let advice = "is not an encoding such as utf-8 or windows-1252";
            Refusal::File(format!("`encoding`: {} {advice}", quoted(label)))
        })
    });
    let (marked, mark) = Encoding::for_bom(file).unzip();
    let bytes = &file[mark.unwrap_or(0)..];
    let (text, encoding) = match marked.or(given.transpose()?).or_else(|| unmarked_utf16(bytes)) {
        Some(it) if it != UTF_8 => (it.decode_without_bom_handling(bytes).0, it),
        known => match str::from_utf8(bytes) {
            Ok(text) => (text.into(), UTF_8),
            Err(_) if known.is_some() || is_mostly_utf8(bytes) => {
                (with_stray_bytes(bytes, notes), UTF_8)
            }
            Err(_) => {
                let guess = code_page::guess(bytes, region);
                notes.assume(format!(
                    "The text is not UTF-8, and was read as {}. If letters look wrong, give `encoding`.",
                    guess.name()
                ));
                (guess.decode_without_bom_handling(bytes).0, guess)
            }
        },
    };
    notes.encoding = Some(encoding.name());
    let start = text.trim_start().chars().take(1000).collect::<String>().to_lowercase();
    let controls = start.chars().filter(|c| c.is_control() && !c.is_whitespace()).count();
    if ["<!doctype", "<html", "<?xml"].iter().any(|tag| start.starts_with(tag)) {
        refuse("an HTML or XML page, not a table; if it was downloaded, log in and export it again")
    } else if let Some(what) = describe_json(&text) {
        refuse(what)
    } else if controls > 8 && controls * 20 > start.len() {
        refuse("not text or a workbook; export the table as CSV from the program that made it")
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

/// What the text is, if it is JSON or lines of JSON.
fn describe_json(text: &str) -> Option<&'static str> {
    let text = Some(text.trim_start()).filter(|text| text.starts_with(['{', '[']))?;
    serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>().next()?.ok()?;
    Some(if text.contains("\"EPCISDocument\"") {
        "an EPCIS document in JSON, not a table; export the history or the list as CSV"
    } else {
        "JSON, not a table; export it as CSV, or post readings to /api/v1/readings"
    })
}

fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut valid = 0;
    let mut stray = 0;
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
    }
    valid > 2 * stray
}

fn with_stray_bytes(bytes: &[u8], notes: &mut Notes) -> Cow<'static, str> {
    notes.assume("The text is UTF-8 with stray bytes, which were read as windows-1252.");
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
    }
    text.into()
}
