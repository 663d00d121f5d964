//! Making or replacing a lot.

use serde_json::{Value, json};

use super::{bottles, sensor_tags};
use crate::domain::bottles::BottleRef;
use crate::domain::evidence::AmendmentKind;
use crate::domain::tag::Epc;
use crate::domain::units::{Name, Period};
use crate::store::amendments::{self, AmendmentDetails, Attribution};
use crate::store::lots::{self, Lot};
use crate::store::{Connection, Db, Error, Result, Transaction, audit};

/// A lot as it is to be.
#[derive(Debug, Clone, Copy)]
pub struct NewLot<'a> {
    pub span: Period,
    /// An EPC that was never seen becomes a bottle.
    pub bottles: &'a [BottleRef],
    /// Its logger tags.
    pub sensors: &'a [Epc],
}

/// Files that were imported for the lot stay with it. If the change can take samples from any
/// bottle, it is recorded as an amendment, of which that bottle's buyer is told.
pub async fn put(db: &Db, name: &Name, new: NewLot<'_>, by: Attribution<'_>) -> Result<Lot> {
    let mut tx = db.begin().await?;
    let was = describe_for_audit(&mut tx, name).await?;
    replace(&mut tx, name, new, by).await?;
    let lot = lots::get(&mut tx, name).await?;
    let detail = json!({"lot": lot, "was": was, "reason": by.reason});
    audit::record(&mut tx, by.actor, "lot.put", detail).await?;
    tx.commit().await?;
    Ok(lot)
}

async fn replace(
    tx: &mut Transaction<'_>,
    name: &Name,
    new: NewLot<'_>,
    by: Attribution<'_>,
) -> Result<()> {
    let id = lots::lock_or_create(tx, name, new.span).await?;
    let before = lots::contents(tx, id).await?;

    // Tags are removed first, so that one request can move a tag from the sensors to the bottles.
    let bottle_epcs: Vec<_> = new.bottles.iter().filter_map(BottleRef::epc).collect();
    lots::remove_tags(tx, id, new.sensors, &bottle_epcs).await?;
    sensor_tags::restore_bottles(tx).await?;

    let bottles = bottles::require_or_create_all(tx, new.bottles).await?;
    lots::set_span_and_bottles(tx, id, new.span, &bottles, &before.bottles, by.reason).await?;
    // Tags are added last, so that a logger on one of the lot's bottles stays that bottle's stopper.
    let sensors = sensor_tags::use_as_sensors(tx, new.sensors).await?;
    lots::add_sensors(tx, id, &sensors).await?;

    let losers = before.bottles_that_lose_samples(&lots::contents(tx, id).await?);
    if !losers.is_empty() {
        let details =
            AmendmentDetails { lot_id: Some(id), removed: before.sensors, ..Default::default() };
        amendments::record(tx, &losers, AmendmentKind::Lot, before.span, &details, by).await?;
    }
    Ok(())
}

/// Null if there is no such lot.
async fn describe_for_audit(conn: &mut Connection, name: &Name) -> Result<Value> {
    let lot = match lots::get(conn, name).await {
        Err(Error::NotFound(_)) => return Ok(Value::Null),
        found => found?,
    };
    let bottles = lots::members(conn, lot.id).await?;
    Ok(json!({"bottles": bottles, "sensors": lot.sensors, "from": lot.from, "to": lot.to}))
}
