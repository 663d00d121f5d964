//! Routes with which staff move bottles to a zone, take them out of stock, and put them back.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, require_item_count};
use super::{AppState, Result, Routes};
use crate::app::custody;
use crate::domain::bottles::BottleRef;
use crate::domain::units::{Name, Remark};

const MAX_BOTTLES_PER_REQUEST: usize = 100_000;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(move_bottles))
        .routes(routes!(remove_bottles))
        .routes(routes!(restock_bottles))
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
