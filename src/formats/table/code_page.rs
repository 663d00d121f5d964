//! Guesses the code page of text that is not Unicode.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, WINDOWS_1250, WINDOWS_1252, WINDOWS_1254, WINDOWS_1257};
use jiff::tz::TimeZone;

use crate::formats::cell_text::is_listed_in;

/// With fewer accented letters than this, the detector often takes one Latin alphabet for another.
const MIN_EVIDENCE_BYTES: usize = 60;

/// For the cities of time zones: a top-level domain, which is how the detector takes a region, and the
/// code page of Latin text there. Everywhere else that is windows-1252.
static REGIONS: [(&str, &str, &Encoding); 10] = [
    (
        "Warsaw Prague Bratislava Budapest Ljubljana Zagreb Sarajevo Belgrade Podgorica Bucharest \
         Chisinau Tirane",
        "cz",
        WINDOWS_1250,
    ),
    ("Istanbul", "tr", WINDOWS_1254),
    ("Riga Vilnius Tallinn", "lv", WINDOWS_1257),
    ("Moscow Kyiv Kiev Minsk Sofia Skopje Almaty Yekaterinburg Novosibirsk", "ru", WINDOWS_1252),
    ("Athens Nicosia", "gr", WINDOWS_1252),
    ("Jerusalem", "il", WINDOWS_1252),
    ("Tokyo", "jp", WINDOWS_1252),
    ("Shanghai", "cn", WINDOWS_1252),
    ("Taipei Hong_Kong Macau", "tw", WINDOWS_1252),
    ("Seoul", "kr", WINDOWS_1252),
];

pub fn guess(bytes: &[u8], region: &TimeZone) -> &'static Encoding {
    // The signs of units (° ² ³ µ º) are no evidence of a language: `°C` is also one GBK character.
    let is_sign = |byte: &u8| b"\xA0\xB0\xB2\xB3\xB5\xBA".contains(byte);
    let city = region.iana_name().and_then(|name| name.rsplit('/').next()).unwrap_or_default();
    let region = REGIONS.iter().find(|(cities, ..)| is_listed_in(cities, city));
    let latin = region.map_or(WINDOWS_1252, |(.., latin)| latin);
    let is_letter = |byte: &u8| !byte.is_ascii() && !is_sign(byte);
    // Accents come one or two at a time. In other scripts, whole words are not ASCII.
    let is_latin =
        !bytes.windows(4).any(|run| run.iter().filter(|byte| is_letter(byte)).count() > 2);
    if is_latin && bytes.iter().filter(|byte| is_letter(byte)).count() < MIN_EVIDENCE_BYTES {
        return latin;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    let non_ascii_lines =
        bytes.split_inclusive(|byte| *byte == b'\n').filter(|line| !line.is_ascii());
    for line in non_ascii_lines.take(500) {
        detector.feed(&line[..line.len().min(4096)], false);
    }
    detector.guess(region.map(|(_, domain, _)| domain.as_bytes()), Utf8Detection::Deny)
}
