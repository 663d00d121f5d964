//! The formats in which a sale's evidence is stored. Each stays readable for ever.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::evidence::{SaleEvidence, SoldBucket};

#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "format")]
pub enum StoredEvidence {
    #[serde(rename = "1")]
    First(SaleEvidence),
    /// It has disclosures and suspects, and keeps its chart's buckets apart.
    #[serde(rename = "2")]
    Second {
        #[serde(flatten)]
        evidence: SaleEvidence,
        packed_buckets: PackedBuckets,
    },
}

/// Postcard's encoding of the buckets, as Base64 text. As JSON objects they take six times the space,
/// and Postgres needs a millisecond to store each bottle's.
#[derive(Debug)]
pub struct PackedBuckets(Vec<SoldBucket>);

impl From<SaleEvidence> for StoredEvidence {
    fn from(mut evidence: SaleEvidence) -> Self {
        let packed_buckets = PackedBuckets(std::mem::take(&mut evidence.chart.buckets));
        Self::Second { evidence, packed_buckets }
    }
}

impl From<StoredEvidence> for SaleEvidence {
    fn from(stored: StoredEvidence) -> Self {
        match stored {
            StoredEvidence::First(evidence) => evidence,
            StoredEvidence::Second { mut evidence, packed_buckets } => {
                evidence.chart.buckets = packed_buckets.0;
                evidence
            }
        }
    }
}

impl Serialize for PackedBuckets {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let bytes = postcard::to_stdvec(&self.0).expect("plain data always serialises");
        serializer.serialize_str(&BASE64_STANDARD.encode(bytes))
    }
}

impl<'de> Deserialize<'de> for PackedBuckets {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let bytes = BASE64_STANDARD.decode(text).map_err(de::Error::custom)?;
        postcard::from_bytes(&bytes).map(Self).map_err(de::Error::custom)
    }
}

#[cfg(test)]
impl SaleEvidence {
    /// A row that was stored in the first format.
    pub fn example() -> Self {
        serde_json::from_str::<StoredEvidence>(include_str!("evidence-1.json")).unwrap().into()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::domain::exposure::Source;

    #[test]
    fn the_first_format_is_still_read_and_loses_nothing() {
        let mut stored: Value = serde_json::from_str(include_str!("evidence-1.json")).unwrap();
        stored["disclosures"] = json!([]);
        for bucket in stored["chart"]["buckets"].as_array_mut().unwrap() {
            bucket["suspect"] = false.into();
        }
        assert_eq!(json!(StoredEvidence::First(SaleEvidence::example())), stored);
    }

    /// Postcard stores fields and variants by position, so this fails if either is reordered.
    #[test]
    fn the_second_format_keeps_its_layout_and_loses_nothing() {
        let mut evidence = SaleEvidence::example();
        let buckets = &mut evidence.chart.buckets;
        buckets.push(SoldBucket { source: Source::Zone, suspect: true, ..buckets[0] });
        let stored = json!(StoredEvidence::from(evidence.clone()));
        assert_eq!(stored["format"], "2");
        assert_eq!(
            stored["packed_buckets"],
            "A4Dc6aYNgPSTpw1hqBSsFagtAQCAxrOnDYDSyKcNMagUqBSoFAAAgNzppg2A9JOnDWGoFKwVqC0CAQ=="
        );
        let read: StoredEvidence = serde_json::from_value(stored).unwrap();
        assert_eq!(SaleEvidence::from(read), evidence);
    }
}
