//! Routes that give a bottle a new stopper, and clear the mark of a suspected clone.

use axum::extract::State;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{BottleInPath, Json};
use super::{AppState, Problem, Result, Routes};
use crate::app::stoppers;
use crate::domain::bottles::BottleRef;
use crate::domain::tag::Epc;
use crate::domain::units::Remark;
use crate::store::amendments::Attribution;
use crate::store::bottles::Bottle;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(replace_stopper)).routes(routes!(clear_clone_mark))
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
    Ok(Json(stoppers::replace(&state.db, id, &request.epc, &state.assessor, by).await?))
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
        stoppers::clear_clone_mark(&state.db, id, ruling.second_is_genuine, &state.assessor, by);
    Ok(Json(cleared.await?))
}
