//! What was known of a bottle when it was sold. It is kept for ever, and never worked out again.
//!
//! Certificates are drawn from these types and then signed. They are copies of the live types on
//! purpose: a change to [`Wine`] or [`Judgement`] must not alter what was stored or what a
//! certificate says. Any change here, other than a new optional field, needs a new variant of
//! [`StoredEvidence`](super::stored_evidence::StoredEvidence).

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::exposure::{
    Bucket, Chart, ChartGap, DisclosureKind, Judgement, Reason, ReasonKind, Source, Verdict,
};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Seconds, Temperature, Timestamp, WineId};
use crate::domain::wine::Wine;

/// All that a certificate is made from.
#[derive(Debug, Clone, PartialEq)]
pub struct CertifiedSale {
    pub evidence: SaleEvidence,
    pub bottle: BottleId,
    pub returned_at: Option<Timestamp>,
    /// The service's address at the time of the sale.
    pub public_url: String,
}

/// A bottle's wine, verdict and chart at the moment of its sale.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SaleEvidence {
    pub epc: Epc,
    pub wine: Option<SoldWine>,
    /// Why the till doubted that this history is this bottle's, as for a suspected clone.
    pub doubt: Option<String>,
    pub verdict: Verdict,
    pub policy: String,
    pub as_of: Timestamp,
    /// The verdict in one sentence.
    pub summary: String,
    pub reasons: Vec<SoldReason>,
    pub rules: Vec<SoldRule>,
    pub history: SoldHistory,
    #[serde(default)]
    pub disclosures: Vec<SoldDisclosure>,
    pub chart: SoldChart,
}

/// A `Wine` as it was at the sale.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldWine {
    pub id: WineId,
    pub producer: Option<String>,
    pub name: String,
    pub vintage: Option<i16>,
    pub style: Option<String>,
    pub size_ml: Option<i32>,
    pub gtin: Option<String>,
    pub policy: Option<String>,
}

/// A `Reason` as it was at the sale.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldReason {
    pub kind: ReasonKind,
    pub verdict: Verdict,
    pub message: String,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

/// A `RuleUse` as it was at the sale.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldRule {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub above: Option<Temperature>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub below: Option<Temperature>,
    pub verdict: Verdict,
    pub limit_seconds: Seconds,
    pub seconds: Seconds,
    pub possible_seconds: Seconds,
}

/// A `History` as it was at the sale.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldHistory {
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
    pub samples: u64,
    pub covered_seconds: Seconds,
    pub gap_seconds: Seconds,
    pub longest_gap_seconds: Seconds,
    pub min_celsius: Option<Temperature>,
    pub max_celsius: Option<Temperature>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suspect_min_celsius: Option<Temperature>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub suspect_max_celsius: Option<Temperature>,
    pub mean_celsius: Option<Temperature>,
    pub mkt_celsius: Option<Temperature>,
    pub extra_ageing_days: f64,
}

/// A `Disclosure` as it was at the sale.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldDisclosure {
    pub kind: DisclosureKind,
    pub message: String,
    pub from: Option<Timestamp>,
    pub to: Option<Timestamp>,
}

/// A `Chart` as it was at the sale.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldChart {
    pub from: Timestamp,
    pub to: Timestamp,
    pub buckets: Vec<SoldBucket>,
    pub gaps: Vec<SoldGap>,
}

/// A `Bucket` as it was at the sale.
// Its fields are stored by position, so even a new optional one needs a new format.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldBucket {
    pub from: Timestamp,
    pub to: Timestamp,
    pub samples: usize,
    pub min: Temperature,
    pub mean: Temperature,
    pub max: Temperature,
    pub source: Source,
    #[serde(default)]
    pub suspect: bool,
}

/// A `ChartGap` as it was at the sale.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SoldGap {
    pub from: Timestamp,
    pub to: Timestamp,
    pub vouched: bool,
}

/// Builds a `$type` from the fields of the same names in `$source`.
macro_rules! copy_fields {
    ($source:expr => $type:ident { $($field:ident),* }) => {
        $type { $($field: $source.$field),* }
    };
}

impl SaleEvidence {
    pub fn new(
        epc: Epc,
        wine: Option<Wine>,
        doubt: Option<String>,
        judgement: Judgement,
        chart: Chart,
    ) -> Self {
        let Judgement { verdict, policy, as_of, summary, reasons, rules, history, disclosures } =
            judgement;
        let wine = wine.map(|it| {
            copy_fields!(it => SoldWine { id, producer, name, vintage, style, size_ml, gtin, policy })
        });
        let reasons = reasons.into_iter().map(SoldReason::from).collect();
        let rules = rules.into_iter().map(|it| {
            copy_fields!(it => SoldRule { above, below, verdict, limit_seconds, seconds, possible_seconds })
        });
        let history = copy_fields!(history => SoldHistory {
            from, to, samples, covered_seconds, gap_seconds, longest_gap_seconds, min_celsius,
            max_celsius, suspect_min_celsius, suspect_max_celsius, mean_celsius, mkt_celsius,
            extra_ageing_days
        });
        let disclosures = (disclosures.into_iter())
            .map(|it| copy_fields!(it => SoldDisclosure { kind, message, from, to }))
            .collect();
        Self {
            epc,
            wine,
            doubt,
            verdict,
            policy,
            as_of,
            summary,
            reasons,
            rules: rules.collect(),
            history,
            disclosures,
            chart: SoldChart::new(chart),
        }
    }
}

impl SoldWine {
    pub fn title(&self) -> String {
        crate::domain::wine::title(self.producer.as_deref(), &self.name, self.vintage)
    }
}

impl From<Reason> for SoldReason {
    fn from(reason: Reason) -> Self {
        copy_fields!(reason => SoldReason { kind, verdict, message, from, to })
    }
}

impl SoldReason {
    /// The message without the names of lots and zones, which are not for buyers.
    pub fn without_places(&self) -> &str {
        // In a rule's message, the places come last, and users have written nothing before them.
        let is_rule = matches!(self.kind, ReasonKind::Above | ReasonKind::Below);
        let parts = self.message.split_once(", in ").filter(|_| is_rule);
        parts.map_or(&self.message, |(finding, _)| finding)
    }
}

impl SoldChart {
    fn new(Chart { from, to, buckets, gaps }: Chart) -> Self {
        let buckets = buckets.into_iter().map(
            |it| copy_fields!(it => SoldBucket { from, to, samples, min, mean, max, source, suspect }),
        );
        let gaps = gaps.into_iter().map(|it| copy_fields!(it => SoldGap { from, to, vouched }));
        Self { from, to, buckets: buckets.collect(), gaps: gaps.collect() }
    }

    /// The same as a live chart, which is what can be drawn.
    pub fn to_chart(&self) -> Chart {
        let buckets = self.buckets.iter().map(
            |it| copy_fields!(it => Bucket { from, to, samples, min, mean, max, source, suspect }),
        );
        let gaps = self.gaps.iter().map(|it| copy_fields!(it => ChartGap { from, to, vouched }));
        Chart { from: self.from, to: self.to, buckets: buckets.collect(), gaps: gaps.collect() }
    }
}
