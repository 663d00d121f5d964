//! Routes that list, get and save lots. A lot is a group of bottles that shared a journey, and so a
//! logger.

use axum::extract::State;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Paging, Path, Query, period};
use super::{AppState, Result, Routes};
use crate::app;
use crate::app::lots::NewLot;
use crate::domain::bottles::BottleRef;
use crate::domain::tag::Epc;
use crate::domain::units::{Name, Remark, Timestamp};
use crate::store::Page;
use crate::store::amendments::Attribution;
use crate::store::lots::{self, Lot};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_lots)).routes(routes!(get_lot, put_lot))
}

/// List the lots
#[utoipa::path(get, path = "/lots", tag = "lots", params(Paging),
    responses((status = 200, description = "A page of lots, newest first", body = Page<Lot>)))]
async fn list_lots(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Lot>>> {
    Ok(Json(lots::list(&mut *state.db.acquire().await?, paging.limit, paging.cursor).await?))
}

/// Get a lot
#[utoipa::path(get, path = "/lots/{name}", tag = "lots", params(("name" = Name, Path)),
    responses((status = 200, description = "The lot", body = Lot)))]
async fn get_lot(
    _: RequireStaff,
    State(state): State<AppState>,
    Path(name): Path<Name>,
) -> Result<Json<Lot>> {
    Ok(Json(lots::get(&mut *state.db.acquire().await?, &name).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct LotRequest {
    /// An EPC that was never seen becomes a bottle.
    bottles: Vec<BottleRef>,
    /// Logger tags that travelled with them.
    #[serde(default)]
    sensors: Vec<Epc>,
    from: Option<Timestamp>,
    /// Without it, the loggers stop being witnesses for each bottle once it has arrived.
    to: Option<Timestamp>,
    /// Shown to the buyer of any bottle whose past loses samples by this change.
    reason: Option<Remark>,
}

/// Make or replace a lot
///
/// Files imported for the lot stay with it. To dissolve a lot, give it no bottles.
#[utoipa::path(put, path = "/lots/{name}", tag = "lots", params(("name" = Name, Path)), request_body = LotRequest,
    responses((status = 200, description = "The lot as it now is", body = Lot)))]
async fn put_lot(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(name): Path<Name>,
    Json(request): Json<LotRequest>,
) -> Result<Json<Lot>> {
    let span = period(request.from, request.to)?;
    let new = NewLot { span, bottles: &request.bottles, sensors: &request.sensors };
    let by = Attribution::now(&staff.name, request.reason.as_deref());
    Ok(Json(app::lots::put(&state.db, &name, new, by).await?))
}
