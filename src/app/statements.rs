//! Records and withdraws staff's statements of where a bottle was.

use serde_json::json;

use super::custody::storage_zone;
use crate::domain::evidence::AmendmentKind;
use crate::domain::presence::{Statement, ZoneRules};
use crate::domain::units::{AmendmentId, BottleId, Name, Period, Timestamp};
use crate::store::amendments::{self, AmendmentDetails, Attribution};
use crate::store::stays::{self, ListedStay};
use crate::store::whereabouts::{self, LockedBottle};
use crate::store::{Db, Result, Transaction, audit, bottles};

/// States that a bottle was in `zone` during `period` or, with no zone, that nobody knows where it
/// was. Saying the latter of exactly a stated stay takes that stay back. Returns the bottle's stays.
pub async fn make(
    db: &Db,
    id: BottleId,
    zone: Option<&Name>,
    period: Period,
    by: Attribution<'_>,
) -> Result<Vec<ListedStay>> {
    let mut tx = db.begin().await?;
    let rules = match zone {
        Some(name) => Some(storage_zone(&mut tx, name).await?),
        None => None,
    };
    let epc = bottles::get(&mut tx, id).await?.epc;
    let was = stays::list(&mut tx, id).await?;

    let bottle = whereabouts::load_one(&mut tx, id).await?;
    let mut newest_first = bottle.statements.iter().rev();
    let same_period = newest_first.find(|it| it.is_stay_over(period, &bottle.state.movements));
    match same_period.filter(|_| zone.is_none()) {
        Some(statement) => withdraw(&mut tx, id, statement.id, by).await?,
        None => {
            let details = AmendmentDetails::default();
            add(&mut tx, bottle, rules, AmendmentKind::Stay, period, details, by).await?;
        }
    }

    let to = Some(period.to).filter(|to| *to < Timestamp::MAX);
    let stay = json!({"zone": zone, "from": period.from, "to": to, "reason": by.reason});
    let detail = json!({"bottle": epc, "stay": stay, "was": was});
    audit::record(&mut tx, by.actor, "stay.correct", detail).await?;
    let stays = stays::list(&mut tx, id).await?;
    tx.commit().await?;
    Ok(stays)
}

/// Records an amendment that, whatever else it does, states where the bottle was during `period`.
pub(super) async fn add(
    tx: &mut Transaction<'_>,
    mut bottle: LockedBottle,
    zone: Option<ZoneRules>,
    kind: AmendmentKind,
    period: Period,
    details: AmendmentDetails,
    by: Attribution<'_>,
) -> Result<()> {
    let overruled = bottle.state.movements.zones_during(period);
    let zone_id = zone.map(|zone| zone.id);
    let details = AmendmentDetails { zone_id, overruled: Some(overruled.clone()), ..details };
    let id = amendments::record(tx, &[bottle.id], kind, period, &details, by).await?;
    bottle.add_statement(Statement { id, zone: zone_id, period, made_at: by.at, overruled }, zone);
    whereabouts::save(tx, vec![bottle]).await
}

pub(super) async fn withdraw(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    id: AmendmentId,
    by: Attribution<'_>,
) -> Result<()> {
    whereabouts::lock(tx, &[bottle]).await?;
    amendments::mark_withdrawn(tx, bottle, id, by).await?;
    whereabouts::refresh(tx, &[bottle]).await
}
