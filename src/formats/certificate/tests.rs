//! Tests of what a certificate says, and of which changes to a saved copy its signature detects.

use jiff::tz::TimeZone;

use super::signature::VerifyError;
use super::*;
use crate::domain::exposure::Verdict;
use crate::domain::sales::evidence::{CertifiedSale, SaleEvidence};
use crate::domain::units::{BottleId, Scale};

fn key() -> SigningKey {
    SigningKey::from_bytes(&[7; 32])
}

fn page_for(evidence: SaleEvidence) -> String {
    let returned_at = Some("2026-08-12T09:00:00Z".parse().unwrap());
    let verdict = evidence.verdict;
    let sold = CertifiedSale {
        evidence,
        bottle: BottleId(1),
        returned_at,
        public_url: "http://cellar.test".into(),
    };
    let wording = Wording { zone: TimeZone::UTC, scale: Scale::Celsius };
    Issuer::default().issue(&sold, verdict, "0123", &wording, &key()).unwrap()
}

fn page() -> String {
    page_for(SaleEvidence::example())
}

#[test]
fn says_how_completely_it_was_watched_and_names_no_lot_or_zone() {
    let page = page();
    for expected in [
        "May have suffered",
        "4 h above 28 °C (limit 3 h), 3 August 2026.",
        "Staff vouch for 3 days with no readings, 5 to 7 August 2026: power cut, in zone order.",
        "<dd>1 August 2026</dd>",
        "6 days, 66% of its record",
        "Returned on 12 August 2026",
        "http://cellar.test/certificates/0123",
    ] {
        assert!(page.contains(expected), "{expected}");
    }
    for unwanted in ["<script", "Other wines", "vault", " style=", "href=", "src="] {
        assert!(!page.contains(unwanted), "{unwanted}");
    }
}

#[test]
fn a_suspected_clone_is_not_certified_as_kept_well() {
    let mut evidence =
        SaleEvidence { doubt: Some("Suspected clone.".into()), ..SaleEvidence::example() };
    evidence.verdict = Verdict::Ok;
    let page = page_for(evidence);
    assert!(page.contains("Suspected clone.") && !page.contains("Kept well"));
}

#[test]
fn a_copy_written_out_afresh_still_verifies() {
    let saved = page()
        .replace(
            "<!DOCTYPE html>\n",
            "<!doctype html>\n<!-- saved from url=(0018)http://cellar.test -->\n",
        )
        .replace(
            r#"<meta charset="utf-8">"#,
            r#"<meta http-equiv="Content-Type" content="text/html; charset=UTF-8">"#,
        )
        .replace("&#39;", "'")
        .replace("&#60;", "&lt;")
        .replace("></rect>", "/>")
        .replace("this bottle", "this \nbottle")
        .replace("</body>\n</html>", "\n\n</body></html>")
        .replace('\n', "\r\n");
    let verified = verify(&saved).unwrap();
    assert_eq!(verified.key, PublicKey::of(&key()));
    assert!(verified.title.starts_with("<script>alert(1)</script> 2012: May have suffered."));
}

#[test]
fn any_change_to_what_it_shows_is_noticed() {
    let page = page();
    for (genuine, forged) in [
        ("<h2>May have suffered", "<h2>Kept well"),
        ("66%", "99%"),
        ("verdict watch", "verdict ok"),
        ("<p class=\"notice\">", "<p class=\"notice\" hidden>"),
        ("<p class=\"notice\">", "<p class=\"code\" class=\"notice\">"),
        ("<p class=\"notice\">", "<!--<p class=\"notice\">"),
        ("<path d=\"M", "<path d=\"M1"),
        ("</style>", ".notice { display: none }</style>"),
        ("</title>", "<!-- Kept well --></title>"),
        ("<html", "<!-->Kept well--><html"),
        ("</html>", "</html>Kept well"),
        ("</body>", "<script>document.body.remove()</script></body>"),
        ("\"corkwatch-signature\"", "\"corkwatch-signature\" http-equiv=\"refresh\""),
        ("utf-8", "utf-16"),
        ("</strong> This", "</strong>This"),
    ] {
        assert!(page.contains(genuine), "{genuine}");
        assert!(verify(&page.replacen(genuine, forged, 1)).is_err(), "{forged}");
    }
}

#[test]
fn a_cut_short_copy_is_refused_without_a_panic() {
    let page = page();
    for (end, _) in page.trim_end().char_indices().step_by(97) {
        assert!(verify(&page[..end]).is_err(), "{end}");
    }
    assert_eq!(verify("%PDF-1.7"), Err(VerifyError::NotACertificate));
    assert_eq!(verify(&page.replace("content=\"1 ", "content=\"2 ")), Err(VerifyError::Format(2)));
}

/// Buyers keep their copies for decades. OpenSSL made this signature.
#[test]
fn a_page_signed_in_the_first_format_verifies_for_ever() {
    let page = "<!DOCTYPE html><html lang=\"en\"><head><title>Rosé &amp; co</title>\
        <meta name=\"corkwatch-signature\" content=\"1 b1de7061f0516120faf31257ae46a77ace636846e1ef29da58fe056d88f8893c \
        9fe7d5fb88a169389a5dfd09cc0c71d475b06d89769adddcfbb4c3afadc8d4f479daf913b737c0683ded790e7ea8e0b33da8d03d8297158232eea12ecdbd060b\">\
        </head><body><p>Kept well</p></body></html>";
    assert_eq!(verify(page).unwrap().title, "Rosé & co");
}

#[test]
fn a_public_url_is_a_plain_web_address() {
    let url: PublicUrl = "https://Cellar.example.com/wine/".parse().unwrap();
    assert_eq!(url.to_string(), "https://cellar.example.com/wine");
    for text in ["cellar.example.com", "ftp://a.test", "http://me:pw@a.test", "http://a.test/?x"] {
        assert!(text.parse::<PublicUrl>().is_err(), "{text}");
    }
}
