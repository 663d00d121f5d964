//! Changing which chip stands for a bottle: fitting a new stopper, ruling on a suspected clone, and
//! taking either back.

use serde_json::json;

use super::statements;
use crate::app::assessor::Assessor;
use crate::domain::bottles::discard::{Footprint, SampleHistory};
use crate::domain::evidence::AmendmentKind;
use crate::domain::tag::{BottleCode, Epc};
use crate::domain::units::{AmendmentId, BottleId, Period, SensorId, Timestamp};
use crate::postgres::Lock;
use crate::store::amendments::{self, AmendmentDetails, Attribution};
use crate::store::bottles::{self, Bottle, footprint};
use crate::store::stoppers::{self, CloneMark};
use crate::store::{Db, Error, Result, Transaction, audit, sensor_tags, stays, tags, whereabouts};

/// How a detached sensor's name starts. The EPC that it had follows.
const FORMER_STOPPER: &str = "the former stopper ";
const COPY: &str = "a copy of ";

/// Gives a bottle a new stopper, which carries its history on from now. Fitting one that the bottle
/// had before takes back every fitting since then.
pub async fn replace(
    db: &Db,
    id: BottleId,
    epc: &Epc,
    assessor: &Assessor,
    by: Attribution<'_>,
) -> Result<Bottle> {
    let mut tx = db.begin().await?;
    Lock::NewTags.hold(&mut tx).await?;
    let old = whereabouts::load_one(&mut tx, id).await?.require_in_stock()?.clone();
    match stoppers::replacement_of(&mut tx, id, epc).await? {
        Some(fitting) => undo_fitting(&mut tx, id, fitting, by).await?,
        None => fit(&mut tx, id, &old, epc, assessor, by).await?,
    }
    let detail = json!({"bottle": epc, "was": old, "reason": by.reason});
    audit::record(&mut tx, by.actor, "bottle.restopper", detail).await?;
    let bottle = super::bottles::current(&mut tx, id, assessor).await?;
    tx.commit().await?;
    Ok(bottle)
}

async fn fit(
    tx: &mut Transaction<'_>,
    id: BottleId,
    old: &Epc,
    new: &Epc,
    assessor: &Assessor,
    by: Attribution<'_>,
) -> Result<()> {
    // As a stopper, a product's barcode would give this bottle's verdict to all others of its wine.
    if let Some(fault) =
        new.to_string().parse().ok().and_then(|it: BottleCode| it.fault_if_unknown())
        && tags::find(tx, &[new]).await?.is_empty()
    {
        return Err(Error::InvalidField { field: "epc", cause: fault.to_string() });
    }
    let loose = find_loose_stopper(tx, id, new, assessor, by.at).await?;
    sensor_tags::set_aside(tx, loose.map(|bottle| bottle.id).as_slice()).await?;
    let Some(added) = stoppers::fit(tx, id, new, by.at).await? else {
        return Err(Error::Conflict(format!(
            "the tag {new} already belongs to a bottle or a zone; if that bottle is only a loose \
             stopper, take it out of stock first"
        )));
    };
    let removed = stoppers::retire(tx, old, by.at).await?;
    sensor_tags::set_epc(tx, id, new).await?;
    let details = AmendmentDetails {
        removed: vec![removed],
        added: Some(added),
        wine_id: loose.and_then(|bottle| bottle.wine),
        ..AmendmentDetails::default()
    };
    amendments::record(tx, &[id], AmendmentKind::Stopper, by.moment(), &details, by).await.map(drop)
}

/// A reader may have heard the new stopper while it lay loose, and made a bottle of it. This finds
/// that bottle, unless it seems to be a real one.
async fn find_loose_stopper(
    tx: &mut Transaction<'_>,
    ours: BottleId,
    epc: &Epc,
    assessor: &Assessor,
    now: Timestamp,
) -> Result<Option<Footprint>> {
    let found = footprint::lock_by_epc(tx, std::slice::from_ref(epc)).await?.pop();
    let Some(other) = found.filter(|other| other.id != ours) else { return Ok(None) };
    let our_wine = bottles::get(tx, ours).await?.wine.map(|wine| wine.id);
    let assessment = assessor.of_bottle(tx, other.id, None).await?;
    let samples = SampleHistory {
        verdict: assessment.verdict(&assessor.policies),
        first_sample: assessment.first_sample(),
    };
    Ok(other.is_loose_stopper(our_wine, samples, now).then_some(other))
}

/// Takes back a fitting and all later ones, newest first.
pub(super) async fn undo_fitting(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    fitting: AmendmentId,
    by: Attribution<'_>,
) -> Result<()> {
    Lock::NewTags.hold(tx).await?;
    whereabouts::load_one(tx, bottle).await?.require_in_stock()?;
    for id in stoppers::fittings_from(tx, bottle, fitting).await? {
        let details = amendments::mark_withdrawn(tx, bottle, id, by).await?;
        let added = require_present_tag(tx, bottle, details.added).await?;
        let old = stoppers::unretire(tx, &details.removed).await?.ok_or_else(chip_has_changed)?;
        sensor_tags::set_epc(tx, bottle, &old).await?;
        if !sensor_tags::restore(tx, added, details.wine_id).await? {
            stoppers::detach(tx, added, FORMER_STOPPER).await?;
        }
    }
    Ok(())
}

/// Clears a bottle's clone mark until the other chip is seen again. If staff rule that the
/// `second_is_genuine`, then what was recorded until now is the copy's: its samples are set aside,
/// and the bottle's stays become a gap.
pub async fn clear_clone_mark(
    db: &Db,
    id: BottleId,
    second_is_genuine: bool,
    assessor: &Assessor,
    by: Attribution<'_>,
) -> Result<Bottle> {
    let mut tx = db.begin().await?;
    let before = bottles::get(&mut tx, id).await?;
    let was = stays::list(&mut tx, id).await?;
    Lock::NewTags.hold(&mut tx).await?;
    if let Some(mark) = stoppers::take_clone_mark(&mut tx, id).await? {
        let details = AmendmentDetails { tid: Some(mark.second.clone()), ..Default::default() };
        if second_is_genuine {
            adopt_second_chip(&mut tx, id, &mark, details, by).await?;
        } else {
            let kind = AmendmentKind::Clone;
            amendments::record(&mut tx, &[id], kind, by.moment(), &details, by).await?;
        }
        let detail = json!({
            "bottle": before.epc, "first_tid": before.tid, "second_tid": mark.second,
            "second_is_genuine": second_is_genuine, "reason": by.reason,
            "was": second_is_genuine.then_some(was),
        });
        audit::record(&mut tx, by.actor, "bottle.clear_clone", detail).await?;
    }
    let bottle = super::bottles::current(&mut tx, id, assessor).await?;
    tx.commit().await?;
    Ok(bottle)
}

async fn adopt_second_chip(
    tx: &mut Transaction<'_>,
    id: BottleId,
    mark: &CloneMark,
    details: AmendmentDetails,
    by: Attribution<'_>,
) -> Result<()> {
    stoppers::detach(tx, mark.first, COPY).await?;
    let added = stoppers::adopt_second_chip(tx, id, mark).await?;
    let details = AmendmentDetails { removed: vec![mark.first], added: Some(added), ..details };
    let bottle = whereabouts::load_one(tx, id).await?;
    statements::add(tx, bottle, None, AmendmentKind::Clone, Period::ALWAYS, details, by).await
}

/// Takes back a ruling on a clone: the first chip is the bottle's again, and the mark is back.
pub(super) async fn undo_clone_ruling(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    ruling: AmendmentId,
    by: Attribution<'_>,
) -> Result<()> {
    Lock::NewTags.hold(tx).await?;
    let details = amendments::mark_withdrawn(tx, bottle, ruling, by).await?;
    if details.added.is_some() {
        let second = require_present_tag(tx, bottle, details.added).await?;
        stoppers::detach(tx, second, COPY).await?;
        stoppers::reattach(tx, bottle, &details.removed).await?;
    }
    stoppers::set_clone_mark(tx, bottle, details.tid.as_ref()).await?;
    whereabouts::refresh(tx, &[bottle]).await
}

/// Fails unless `tag`, which an amendment added, is still the bottle's stopper.
async fn require_present_tag(
    tx: &mut Transaction<'_>,
    bottle: BottleId,
    tag: Option<SensorId>,
) -> Result<SensorId> {
    let present = stoppers::present(tx, bottle).await?;
    present.filter(|present| Some(*present) == tag).ok_or_else(chip_has_changed)
}

fn chip_has_changed() -> Error {
    Error::Conflict(
        "the bottle's chip has changed again since then; take that change back first".into(),
    )
}
