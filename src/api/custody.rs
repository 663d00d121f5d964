//! What staff do with bottles by hand.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::{RequireCheckout, RequireStaff};
use super::extract::{BottleInPath, Json, Paging, Query, period, require_item_count};
use super::{AppState, Problem, Result, Routes};
use crate::app::{custody, statements, stoppers};
use crate::domain::bottles::BottleRef;
use crate::domain::tag::Epc;
use crate::domain::units::{Name, Remark, Timestamp};
use crate::store::amendments::Attribution;
use crate::store::bottles::Bottle;
use crate::store::stays::{self, ListedStay};
use crate::store::{Limit, Page};

const MAX_BOTTLES_PER_REQUEST: usize = 100_000;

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

#[derive(Deserialize, ToSchema)]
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
    staff: RequireStaff,
    State(state): State<AppState>,
    Json(request): Json<Move>,
) -> Result<Json<Changed>> {
    require_item_count("bottles", &request.bottles, MAX_BOTTLES_PER_REQUEST)?;
    let bottles = custody::move_to(&state.db, &request.bottles, &request.zone, &staff.name).await?;
    Ok(Json(Changed { bottles }))
}

#[derive(Deserialize, ToSchema)]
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
    staff: RequireStaff,
    State(state): State<AppState>,
    Json(request): Json<StockChange>,
) -> Result<Json<Changed>> {
    require_item_count("bottles", &request.bottles, MAX_BOTTLES_PER_REQUEST)?;
    let bottles =
        custody::remove(&state.db, &request.bottles, &request.reason, &staff.name).await?;
    Ok(Json(Changed { bottles }))
}

/// Put removed bottles back in stock
///
/// Their time away counts as a gap, unless their own loggers cover it.
#[utoipa::path(post, path = "/restocks", tag = "custody", request_body = StockChange,
    responses((status = 200, description = "They are in stock", body = Changed)))]
async fn restock_bottles(
    staff: RequireStaff,
    State(state): State<AppState>,
    Json(request): Json<StockChange>,
) -> Result<Json<Changed>> {
    require_item_count("bottles", &request.bottles, MAX_BOTTLES_PER_REQUEST)?;
    let bottles =
        custody::restock(&state.db, &request.bottles, &request.reason, &staff.name).await?;
    Ok(Json(Changed { bottles }))
}

/// List where a bottle has been
#[utoipa::path(get, path = "/bottles/{id}/stays", tag = "custody", params(("id" = BottleRef, Path), Paging),
    responses((status = 200, description = "A page of stays, oldest first", body = Page<ListedStay>)))]
async fn list_stays(
    _: RequireCheckout,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
    BottleInPath(id): BottleInPath,
) -> Result<Json<Page<ListedStay>>> {
    Ok(Json(Page::slice(
        stays::list(&mut *state.db.acquire().await?, id).await?,
        paging.limit,
        paging.cursor,
    )))
}

#[derive(Deserialize, ToSchema)]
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
    responses((status = 200, description = "Its stays as they now are", body = Page<ListedStay>)))]
async fn correct_stay(
    staff: RequireStaff,
    State(state): State<AppState>,
    BottleInPath(id): BottleInPath,
    Json(request): Json<StayCorrection>,
) -> Result<Json<Page<ListedStay>>> {
    let span = period(Some(request.from), request.to)?;
    let now = Timestamp::now();
    request.from.check(now).map_err(|error| Problem::invalid("from", error))?;
    request.to.unwrap_or(now).check(now).map_err(|error| Problem::invalid("to", error))?;
    let by = Attribution::now(&staff.name, Some(&request.reason));
    let stays = statements::make(&state.db, id, request.zone.as_ref(), span, by).await?;
    Ok(Json(Page::slice(stays, Limit::MAX, None)))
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
    staff: RequireStaff,
    State(state): State<AppState>,
    BottleInPath(id): BottleInPath,
    Json(request): Json<NewStopper>,
) -> Result<Json<Bottle>> {
    if request.epc.is_factory_default() {
        return Err(Problem::invalid("epc", "is a chip's factory EPC: encode the stopper first"));
    }
    let by = Attribution::now(&staff.name, Some(&request.reason));
    Ok(Json(stoppers::replace(&state.db, id, &request.epc, &state.policies, by).await?))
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
    staff: RequireStaff,
    State(state): State<AppState>,
    BottleInPath(id): BottleInPath,
    Json(ruling): Json<CloneRuling>,
) -> Result<Json<Bottle>> {
    let by = Attribution::now(&staff.name, Some(&ruling.reason));
    let cleared =
        stoppers::clear_clone_mark(&state.db, id, ruling.second_is_genuine, &state.policies, by);
    Ok(Json(cleared.await?))
}
