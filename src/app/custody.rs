//! Moving bottles by hand, taking them out of stock, and putting them back. Each function changes
//! all of its bottles or none, and returns how many they are.

use serde_json::json;

use crate::domain::bottles::{BottleRef, BottleStatus};
use crate::domain::presence::ZoneRules;
use crate::domain::units::{BottleId, Name, Timestamp};
use crate::domain::whereabouts::Departure;
use crate::store::{Db, Error, Result, Transaction, audit, bottles, whereabouts, zones};

/// A zone that does not exist is made.
pub async fn move_to(db: &Db, codes: &[BottleRef], zone: &Name, actor: &str) -> Result<usize> {
    let mut tx = db.begin().await?;
    let ids = bottles::require_all(&mut tx, codes).await?;
    let rules = storage_zone(&mut tx, zone).await?;
    let now = Timestamp::now();
    let mut bottles = whereabouts::load(&mut tx, &ids).await?;
    bottles.iter_mut().try_for_each(|bottle| bottle.move_to(rules, now))?;
    whereabouts::save(&mut tx, bottles).await?;
    audit::record(&mut tx, actor, "bottle.move", json!({"bottles": codes, "zone": zone})).await?;
    tx.commit().await?;
    Ok(ids.len())
}

pub async fn remove(db: &Db, codes: &[BottleRef], reason: &str, actor: &str) -> Result<usize> {
    let mut tx = db.begin().await?;
    let ids = bottles::require_all(&mut tx, codes).await?;
    leave(&mut tx, &ids, Departure::Removed(reason), Timestamp::now()).await?;
    let detail = json!({"bottles": codes, "reason": reason});
    audit::record(&mut tx, actor, "bottle.remove", detail).await?;
    tx.commit().await?;
    Ok(ids.len())
}

/// For bottles that were removed. Sold ones come back by a return.
pub async fn restock(db: &Db, codes: &[BottleRef], reason: &str, actor: &str) -> Result<usize> {
    let mut tx = db.begin().await?;
    let ids = bottles::require_all(&mut tx, codes).await?;
    come_back(&mut tx, &ids, BottleStatus::Removed, Timestamp::now()).await?;
    let detail = json!({"bottles": codes, "reason": reason});
    audit::record(&mut tx, actor, "bottle.restock", detail).await?;
    tx.commit().await?;
    Ok(ids.len())
}

/// The zone in which staff say that bottles are kept. It is made if it does not exist.
pub(super) async fn storage_zone(tx: &mut Transaction<'_>, name: &Name) -> Result<ZoneRules> {
    let zone = zones::find_or_create(tx, name).await?;
    if zone.is_till() {
        return Err(Error::Invalid("zone: a till is not a place where bottles stay".into()));
    }
    Ok(zone)
}

/// Ends these bottles' timelines at `at`. It is a conflict if one has left the stock already.
pub(super) async fn leave(
    tx: &mut Transaction<'_>,
    ids: &[BottleId],
    why: Departure<'_>,
    at: Timestamp,
) -> Result<()> {
    let mut bottles = whereabouts::load(tx, ids).await?;
    bottles.iter_mut().try_for_each(|bottle| bottle.leave(why, at))?;
    whereabouts::save(tx, bottles).await
}

/// Puts these bottles back in stock. It is a conflict unless each has the status `expected`.
pub(super) async fn come_back(
    tx: &mut Transaction<'_>,
    ids: &[BottleId],
    expected: BottleStatus,
    now: Timestamp,
) -> Result<()> {
    let mut bottles = whereabouts::load(tx, ids).await?;
    let mut absences = Vec::new();
    for bottle in &mut bottles {
        absences.push((bottle.id, bottle.come_back(expected, now)?));
    }
    whereabouts::save_absences(tx, &absences).await?;
    whereabouts::save(tx, bottles).await
}
