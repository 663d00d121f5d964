//! Words a sale's evidence for the buyer, and renders it with `templates/certificate.html`.

use anyhow::anyhow;
use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use qrcode::{Color, QrCode};
use sha2::{Digest, Sha256};

use super::PublicKey;
use crate::domain::exposure::{DisclosureKind, TemperatureLimit, Verdict, Wording};
use crate::domain::sales::evidence::{CertifiedSale, SaleEvidence, SoldReason};
use crate::domain::units::{Period, Seconds, Timestamp};
use crate::formats::plot::Plot;

const STYLE: &str = include_str!("../../../templates/certificate.css");
/// The blank border that ISO/IEC 18004 asks for, in modules.
const QUIET_ZONE_MODULES: usize = 4;

/// Allows the page's own style sheet and nothing else.
pub fn content_security_policy() -> String {
    let hash = BASE64_STANDARD.encode(Sha256::digest(STYLE));
    format!("default-src 'none'; style-src 'sha256-{hash}'; base-uri 'none'; form-action 'none'")
}

#[derive(Template)]
#[template(path = "certificate.html")]
struct CertificatePage<'a> {
    evidence: &'a SaleEvidence,
    merchant: Option<&'a str>,
    wine: String,
    /// The wine's producer, style and size.
    particulars: Vec<String>,
    verdict: VerdictText,
    /// Such as `Kept well since 3 May 2024`.
    heading: String,
    /// How old the wine was when its record began.
    age: Option<String>,
    /// Today's verdict for the time of the sale, if it differs from the one given then.
    later_verdict: Option<VerdictText>,
    sold_on: String,
    returned_on: Option<String>,
    findings: Vec<String>,
    disclosures: Vec<String>,
    /// The rules of a policy that is not the built-in one.
    limits: Vec<String>,
    facts: Vec<(&'static str, String)>,
    plot: String,
    address: &'a str,
    code: QrSvg,
    key: PublicKey,
}

/// A verdict in the buyer's words.
struct VerdictText {
    class: &'static str,
    heading: &'static str,
    meaning: &'static str,
}

/// A QR code, as an SVG path in a square of side `size`.
struct QrSvg {
    size: usize,
    path: String,
}

pub(super) fn render(
    CertifiedSale { evidence, returned_at, .. }: &CertifiedSale,
    verdict_now: Verdict,
    merchant: Option<&str>,
    address: &str,
    wording: &Wording,
    key: PublicKey,
) -> anyhow::Result<String> {
    let wine = &evidence.wine;
    let name = wine.as_ref().map(|wine| match wine.vintage {
        Some(vintage) => format!("{} {vintage}", wine.name),
        None => wine.name.clone(),
    });
    let particulars = wine.iter().flat_map(|wine| {
        [wine.producer.clone(), wine.style.clone(), wine.size_ml.map(|ml| format!("{ml} ml"))]
    });
    let verdict = VerdictText::of(evidence.verdict, evidence.doubt.is_some());
    let since = evidence.history.from;
    let heading = match since.filter(|_| verdict.class == "ok") {
        Some(since) => format!("{} since {}", verdict.heading, day(since, wording)),
        None => verdict.heading.to_owned(),
    };
    let vintage = wine.as_ref().and_then(|wine| wine.vintage);
    // A vouch is both a reason and a disclosure, and is shown only as a disclosure.
    let is_disclosed =
        |reason: &&SoldReason| evidence.disclosures.iter().any(|it| it.message == reason.message);
    let findings = evidence.reasons.iter().filter(|reason| !is_disclosed(reason));
    let page = CertificatePage {
        evidence,
        merchant,
        wine: name.unwrap_or_else(|| "A bottle of wine".into()),
        particulars: particulars.flatten().collect(),
        verdict,
        heading,
        age: vintage.zip(since).and_then(|(vintage, since)| age(vintage, since, wording)),
        later_verdict: (verdict_now != evidence.verdict)
            .then(|| VerdictText::of(verdict_now, false)),
        sold_on: day(evidence.as_of, wording),
        returned_on: returned_at.map(|at| day(at, wording)),
        findings: findings.map(|reason| sentence(reason.without_places())).collect(),
        disclosures: evidence.disclosures.iter().map(|it| sentence(&it.message)).collect(),
        limits: custom_policy_limits(evidence, wording),
        facts: facts(evidence, wording),
        plot: Plot::new(&evidence.chart.to_chart(), &limits(evidence), wording).to_string(),
        address,
        code: QrSvg::of(address)
            .map_err(|error| anyhow!("no QR code holds its address: {error}"))?,
        key,
    };
    Ok(page.render()?)
}

impl VerdictText {
    fn of(verdict: Verdict, is_identity_doubted: bool) -> Self {
        let (class, heading, meaning) = match verdict {
            Verdict::Exposed => (
                "exposed",
                "Exposed to harmful temperatures",
                "Before its sale, this bottle was too warm or too cold for long enough to harm wine.",
            ),
            _ if is_identity_doubted => {
                ("unknown", "Identity in doubt", "The record below may not be that of this bottle.")
            }
            Verdict::Watch => (
                "watch",
                "May have suffered",
                "Before its sale, this bottle met, or may have met, temperatures that can affect wine.",
            ),
            Verdict::Unknown => (
                "unknown",
                "Not enough is known",
                "This bottle was not watched long or closely enough to say how it was kept.",
            ),
            Verdict::Ok => (
                "ok",
                "Kept well",
                "From the start of its record until its sale, it was never too warm or too cold for long enough to matter.",
            ),
        };
        Self { class, heading, meaning }
    }
}

/// Labelled facts: since when and how completely the bottle was watched, and what was measured.
fn facts(evidence: &SaleEvidence, wording: &Wording) -> Vec<(&'static str, String)> {
    let history = &evidence.history;
    let Some(first) = history.from else { return vec![("Watched since", "Never".into())] };
    // Time that staff vouched for counts as unwatched here, since nothing measured it.
    let span = (evidence.as_of - evidence.chart.from.min(first)).0.max(1);
    let gap = Some(history.longest_gap_seconds).filter(|gap| *gap > Seconds::ZERO);
    // With no gap, round to the nearest percent, so that the minutes since the last sample do not
    // cost a record its 100%. With a gap, round down.
    let rounding = if gap.is_none() { span / 2 } else { 0 };
    let share = (history.covered_seconds.0 * 100 + rounding) / span;
    // If the bottle's place was assumed, no percentage is given. The thermometers may have missed
    // nothing, but nobody saw that the bottle was beside them.
    let is_assumed = evidence.disclosures.iter().any(|it| it.kind == DisclosureKind::AssumedPlace);
    let watched = match is_assumed {
        true => {
            format!("{}, in part where it is only assumed to have been", history.covered_seconds)
        }
        false => format!("{}, {share}% of its record", history.covered_seconds),
    };
    let mut facts = vec![
        ("Watched since", day(first, wording)),
        ("Time watched", watched),
        ("Longest gap", gap.map_or("None".into(), |gap| gap.to_string())),
    ];
    let temperatures = [
        ("Lowest", history.min_celsius),
        ("Average", history.mean_celsius),
        ("Highest", history.max_celsius),
        ("Possibly as low as", history.suspect_min_celsius),
        ("Possibly as high as", history.suspect_max_celsius),
    ];
    let shown = |(name, value): (_, Option<_>)| Some((name, wording.scale.show(value?)));
    facts.extend(temperatures.into_iter().filter_map(shown));
    facts
}

/// A vintage names only a year, so the age is good to about one.
fn age(vintage: i16, since: Timestamp, wording: &Wording) -> Option<String> {
    let age = match since.in_zone(&wording.zone).year() - vintage {
        ..0 => return None,
        0 => "less than a year".to_owned(),
        1 => "about 1 year".to_owned(),
        years => format!("about {years} years"),
    };
    Some(format!("The wine was {age} old when its record began."))
}

/// The temperatures of the rules that the bottle was judged by.
fn limits(evidence: &SaleEvidence) -> Vec<TemperatureLimit> {
    let rules = evidence.rules.iter();
    rules
        .filter_map(|rule| {
            rule.above.map(TemperatureLimit::Above).or(rule.below.map(TemperatureLimit::Below))
        })
        .collect()
}

/// One sentence on the policy's limits for each verdict, worst first. Empty under the built-in
/// policy.
fn custom_policy_limits(evidence: &SaleEvidence, wording: &Wording) -> Vec<String> {
    if evidence.disclosures.iter().all(|it| it.kind != DisclosureKind::Policy) {
        return Vec::new();
    }
    let of = |verdict| {
        let rules = evidence.rules.iter().filter(|rule| rule.verdict == verdict);
        let limits = rules.filter_map(|rule| {
            let (side, limit) =
                rule.above.map(|it| ("above", it)).or(rule.below.map(|it| ("below", it)))?;
            Some(format!("{side} {} for {}", wording.scale.show(limit), rule.limit_seconds))
        });
        let limits = limits.collect::<Vec<_>>().join(", or ");
        let heading = VerdictText::of(verdict, false).heading;
        (!limits.is_empty()).then(|| format!("Its limits for “{heading}”: {limits}."))
    };
    [Verdict::Exposed, Verdict::Watch].into_iter().filter_map(of).collect()
}

fn day(at: Timestamp, wording: &Wording) -> String {
    wording.dates(Period { from: at, to: at })
}

fn sentence(clause: &str) -> String {
    let mut letters = clause.trim_end_matches('.').chars();
    let capital = letters.next().into_iter().flat_map(char::to_uppercase);
    capital.chain(letters).chain(['.']).collect()
}

impl QrSvg {
    fn of(text: &str) -> qrcode::QrResult<Self> {
        let code = QrCode::new(text)?;
        let mut path = String::new();
        for (y, row) in (QUIET_ZONE_MODULES..).zip(code.to_colors().chunks(code.width())) {
            let mut x = QUIET_ZONE_MODULES;
            for run in row.chunk_by(|a, b| a == b) {
                if run[0] == Color::Dark {
                    path += &format!("M{x} {y}h{}v1H{x}z", run.len());
                }
                x += run.len();
            }
        }
        Ok(Self { size: code.width() + 2 * QUIET_ZONE_MODULES, path })
    }
}
