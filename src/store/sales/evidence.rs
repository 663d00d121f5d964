//! What was known of a bottle when it was sold. It is kept for ever, and never worked out again.

use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;

use crate::domain::exposure::{Chart, Judgement};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, SaleId, Timestamp};
use crate::store::wines::Wine;
use crate::store::{Connection, Result};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = SaleEvidence)]
pub struct Evidence {
    pub epc: Epc,
    pub wine: Option<Wine>,
    /// Why the till doubted that this history is this bottle's, as for a suspected clone.
    pub doubt: Option<String>,
    #[serde(flatten)]
    pub judgement: Judgement,
    pub chart: Chart,
}

/// Evidence as it is stored. A change to any type within it, other than a new optional field,
/// needs a new format here.
#[derive(Debug, Serialize, Deserialize)]
#[serde(tag = "format")]
pub(super) enum Stored {
    #[serde(rename = "1")]
    First(Evidence),
    /// It has disclosures, and its chart has suspects.
    #[serde(rename = "2")]
    Second(Evidence),
}

impl From<Stored> for Evidence {
    fn from((Stored::First(evidence) | Stored::Second(evidence)): Stored) -> Self {
        evidence
    }
}

/// All that a certificate is made from.
#[derive(Debug, Clone, PartialEq)]
pub struct Certified {
    pub evidence: Evidence,
    pub bottle: BottleId,
    pub returned_at: Option<Timestamp>,
    /// The service's address at the time of the sale.
    pub public_url: String,
}

/// In the order of the basket.
pub async fn of_sale(conn: &mut Connection, id: SaleId) -> Result<Vec<Evidence>> {
    let query =
        sqlx::query_scalar("SELECT evidence FROM sold_bottles WHERE sale_id = $1 ORDER BY place");
    let stored: Vec<Json<Stored>> = query.bind(id).fetch_all(conn).await?;
    if stored.is_empty() {
        return Err(super::not_found(id));
    }
    Ok(stored.into_iter().map(|stored| stored.0.into()).collect())
}

pub async fn by_token(conn: &mut Connection, token: &str) -> Result<Option<Certified>> {
    let row: Option<(Json<Stored>, BottleId, Option<Timestamp>, String)> = sqlx::query_as(
        "SELECT evidence, bottle_id, returned_at, public_url FROM sold_bottles JOIN sales s ON s.id = sale_id WHERE token = $1",
    )
    .bind(token)
    .fetch_optional(conn)
    .await?;
    Ok(row.map(|(stored, bottle, returned_at, public_url)| Certified {
        evidence: stored.0.into(),
        bottle,
        returned_at,
        public_url,
    }))
}

#[cfg(test)]
impl Evidence {
    /// A row that was stored in the first format.
    pub fn example() -> Self {
        serde_json::from_str::<Stored>(include_str!("evidence-1.json")).unwrap().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_format_is_still_read_and_loses_nothing() {
        let mut stored: serde_json::Value =
            serde_json::from_str(include_str!("evidence-1.json")).unwrap();
        stored["disclosures"] = serde_json::json!([]);
        for bucket in stored["chart"]["buckets"].as_array_mut().unwrap() {
            bucket["suspect"] = false.into();
        }
        assert_eq!(serde_json::to_value(Stored::First(Evidence::example())).unwrap(), stored);
    }
}
