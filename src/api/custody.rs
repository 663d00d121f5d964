//! What staff do with bottles by hand.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::{Checkout, Staff};
use super::bottles::current;
use super::extract::{Json, Paging, Query, TheBottle, bounded, period};
use super::{App, Problem, Result, Routes};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Name, Remark, Timestamp};
use crate::store::amendments::Attribution;
use crate::store::bottles::{self, Bottle, BottleRef, BottleStatus};
use crate::store::custody::{self, Departure};
use crate::store::stays::{self, Stay};
use crate::store::{Connection, Limit, Page, audit, statements, stoppers, zones};

const MOST_BOTTLES: usize = 100_000;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(move_bottles))
        .routes(routes!(remove_bottles))
        .routes(routes!(restock_bottles))
        .routes(routes!(list_stays, correct_stay))
        .routes(routes!(replace_stopper))
        .routes(routes!(clear_clone_mark))
}

#[derive(Serialize, ToSchema)]
pub(super) struct Changed {
    /// How many bottles.
    pub bottles: usize,
}

async fn listed(conn: &mut Connection, codes: &[BottleRef]) -> Result<Vec<BottleId>> {
    bounded("bottles", codes, MOST_BOTTLES)?;
    Ok(bottles::require_all(conn, codes).await?)
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Move {
    bottles: Vec<BottleRef>,
    zone: Name,
}

/// Move bottles to a zone
///
/// In a watched zone, the stay grows only while a reader hears the bottle.
#[utoipa::path(post, path = "/moves", tag = "custody", request_body = Move,
    responses((status = 200, description = "They are there from now", body = Changed)))]
async fn move_bottles(
    staff: Staff,
    State(app): State<App>,
    Json(request): Json<Move>,
) -> Result<Json<Changed>> {
    let mut tx = app.db.begin().await?;
    let ids = listed(&mut tx, &request.bottles).await?;
    let zone = zones::find_or_create(&mut tx, &request.zone).await?;
    custody::move_to(&mut tx, &ids, zone, Timestamp::now()).await?;
    audit::record(&mut tx, &staff.name, "bottle.move", json!(request)).await?;
    tx.commit().await?;
    Ok(Json(Changed { bottles: ids.len() }))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct StockChange {
    bottles: Vec<BottleRef>,
    /// Such as `drunk`, `broken` or `transferred`.
    reason: Remark,
}

/// Take bottles out of stock
///
/// Their timelines end now.
#[utoipa::path(post, path = "/removals", tag = "custody", request_body = StockChange,
    responses((status = 200, description = "They are removed", body = Changed)))]
async fn remove_bottles(
    staff: Staff,
    State(app): State<App>,
    Json(request): Json<StockChange>,
) -> Result<Json<Changed>> {
    let mut tx = app.db.begin().await?;
    let ids = listed(&mut tx, &request.bottles).await?;
    custody::leave(&mut tx, &ids, Departure::Removed(&request.reason), Timestamp::now()).await?;
    audit::record(&mut tx, &staff.name, "bottle.remove", json!(request)).await?;
    tx.commit().await?;
    Ok(Json(Changed { bottles: ids.len() }))
}

/// Put removed bottles back in stock
///
/// Their time away counts as a gap, unless their own loggers cover it.
#[utoipa::path(post, path = "/restocks", tag = "custody", request_body = StockChange,
    responses((status = 200, description = "They are in stock", body = Changed)))]
async fn restock_bottles(
    staff: Staff,
    State(app): State<App>,
    Json(request): Json<StockChange>,
) -> Result<Json<Changed>> {
    let mut tx = app.db.begin().await?;
    let ids = listed(&mut tx, &request.bottles).await?;
    custody::come_back(&mut tx, &ids, BottleStatus::Removed, Timestamp::now()).await?;
    audit::record(&mut tx, &staff.name, "bottle.restock", json!(request)).await?;
    tx.commit().await?;
    Ok(Json(Changed { bottles: ids.len() }))
}

/// List where a bottle has been
#[utoipa::path(get, path = "/bottles/{id}/stays", tag = "custody", params(("id" = BottleRef, Path), Paging),
    responses((status = 200, description = "A page of stays, oldest first", body = Page<Stay>)))]
async fn list_stays(
    _: Checkout,
    State(app): State<App>,
    Query(paging): Query<Paging>,
    TheBottle(id): TheBottle,
) -> Result<Json<Page<Stay>>> {
    Ok(Json(Page::slice(
        stays::list(&mut *app.db.acquire().await?, id).await?,
        paging.limit,
        paging.cursor,
    )))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct StayCorrection {
    /// Null if nobody knows where it was.
    #[serde(deserialize_with = "Option::deserialize")]
    #[schema(required = true)]
    zone: Option<Name>,
    from: Timestamp,
    /// Leave it out if the bottle is there still.
    to: Option<Timestamp>,
    reason: Remark,
}

/// State where a bottle was
///
/// Other stays give way, and buyers are told. A null `zone` over exactly a stated stay takes it back.
#[utoipa::path(post, path = "/bottles/{id}/stays", tag = "custody", params(("id" = BottleRef, Path)), request_body = StayCorrection,
    responses((status = 200, description = "Its stays as they now are", body = Page<Stay>)))]
async fn correct_stay(
    staff: Staff,
    State(app): State<App>,
    TheBottle(id): TheBottle,
    Json(request): Json<StayCorrection>,
) -> Result<Json<Page<Stay>>> {
    let (span, now) = (period(Some(request.from), request.to)?, Timestamp::now());
    request.from.check(now).map_err(|error| Problem::invalid("from", error))?;
    request.to.unwrap_or(now).check(now).map_err(|error| Problem::invalid("to", error))?;
    let mut tx = app.db.begin().await?;
    let zone = match &request.zone {
        Some(name) => Some(zones::find_or_create(&mut tx, name).await?),
        None => None,
    };
    let (bottle, was) = (bottles::get(&mut tx, id).await?, stays::list(&mut tx, id).await?);
    statements::make(&mut tx, id, zone, span, Attribution::now(&staff.name, Some(&request.reason)))
        .await?;
    audit::record(
        &mut tx,
        &staff.name,
        "stay.correct",
        json!({"bottle": bottle.epc, "stay": request, "was": was}),
    )
    .await?;
    let stays = stays::list(&mut tx, id).await?;
    tx.commit().await?;
    Ok(Json(Page::slice(stays, Limit::MOST, None)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewStopper {
    epc: Epc,
    reason: Remark,
}

/// Give a bottle a new stopper
///
/// Its history carries on. The old EPC still finds the bottle, but is held at the till. Fitting
/// the old one again takes the change back.
#[utoipa::path(put, path = "/bottles/{id}/stopper", tag = "custody", params(("id" = BottleRef, Path)), request_body = NewStopper,
    responses((status = 200, description = "The bottle under its new EPC", body = Bottle)))]
async fn replace_stopper(
    staff: Staff,
    State(app): State<App>,
    TheBottle(id): TheBottle,
    Json(request): Json<NewStopper>,
) -> Result<Json<Bottle>> {
    if request.epc.is_factory_default() {
        return Err(Problem::invalid("epc", "is a chip's factory EPC: encode the stopper first"));
    }
    let mut tx = app.db.begin().await?;
    let act = Attribution::now(&staff.name, Some(&request.reason));
    let was = stoppers::fit(&mut tx, id, &request.epc, &app.policies, act).await?;
    let detail = json!({"bottle": request.epc, "was": was, "reason": request.reason});
    audit::record(&mut tx, &staff.name, "bottle.restopper", detail).await?;
    let bottle = current(&app, &mut tx, id).await?;
    tx.commit().await?;
    Ok(bottle)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CloneRuling {
    reason: Remark,
    /// Set it if the second chip is the real one. It then becomes the bottle's own, and what was
    /// recorded of the first no longer counts.
    #[serde(default)]
    second_is_genuine: bool,
}

/// Clear the mark of a suspected clone
///
/// The mark comes back if the other chip is read again.
#[utoipa::path(post, path = "/bottles/{id}/clear-clone", tag = "custody", params(("id" = BottleRef, Path)), request_body = CloneRuling,
    responses((status = 200, description = "The bottle as it now is", body = Bottle)))]
async fn clear_clone_mark(
    staff: Staff,
    State(app): State<App>,
    TheBottle(id): TheBottle,
    Json(ruling): Json<CloneRuling>,
) -> Result<Json<Bottle>> {
    let mut tx = app.db.begin().await?;
    let before = bottles::get(&mut tx, id).await?;
    let was = stays::list(&mut tx, id).await?;
    let act = Attribution::now(&staff.name, Some(&ruling.reason));
    if let Some(second) =
        stoppers::clear_clone_mark(&mut tx, id, ruling.second_is_genuine, act).await?
    {
        let detail = json!({
            "bottle": before.epc, "first_tid": before.tid, "second_tid": second,
            "second_is_genuine": ruling.second_is_genuine, "reason": ruling.reason,
            "was": ruling.second_is_genuine.then_some(was),
        });
        audit::record(&mut tx, &staff.name, "bottle.clear_clone", detail).await?;
    }
    let bottle = current(&app, &mut tx, id).await?;
    tx.commit().await?;
    Ok(bottle)
}
