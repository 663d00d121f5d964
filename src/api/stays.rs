//! Routes that list the zones in which a bottle has been, and let staff correct that list.

use axum::extract::State;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::{RequireCheckout, RequireStaff};
use super::extract::{BottleInPath, Json, Paging, Query, period};
use super::{AppState, Problem, Result, Routes};
use crate::app::statements;
use crate::domain::bottles::BottleRef;
use crate::domain::units::{Name, Remark, Timestamp};
use crate::store::amendments::Attribution;
use crate::store::stays::{self, ListedStay};
use crate::store::{Limit, Page};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_stays, correct_stay))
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
