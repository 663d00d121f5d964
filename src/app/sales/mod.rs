//! The till's work: checking bottles, selling them, taking them back, and issuing certificates.

pub mod certificates;
pub mod checkout;
mod sell;

use serde_json::json;

pub use sell::{Order, Seller, sell};

use super::custody;
use crate::domain::bottles::{BottleRef, BottleStatus};
use crate::domain::units::Timestamp;
use crate::store::{Db, Result, audit, bottles, sales};

/// Puts sold bottles back in stock, all of them or none. Returns how many they are.
pub async fn take_back(
    db: &Db,
    codes: &[BottleRef],
    reason: Option<&str>,
    actor: &str,
) -> Result<usize> {
    let mut tx = db.begin().await?;
    let ids = bottles::require_all(&mut tx, codes).await?;
    let now = Timestamp::now();
    custody::come_back(&mut tx, &ids, BottleStatus::Sold, now).await?;
    sales::mark_returned(&mut tx, &ids, now, actor, reason).await?;
    let returned = bottles::get_all(&mut tx, &ids).await?;
    let epcs: Vec<_> = returned.iter().map(|bottle| &bottle.epc).collect();
    audit::record(&mut tx, actor, "sale.return", json!({"bottles": epcs, "reason": reason}))
        .await?;
    tx.commit().await?;
    Ok(ids.len())
}
