//! Routes that list the changes that staff have made to a bottle's past, and withdraw one.

use axum::extract::State;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::corrections::Withdrawal;
use super::extract::{BottleInPath, Json, Paging, Path, Query};
use super::{AppState, Result, Routes};
use crate::app;
use crate::domain::bottles::BottleRef;
use crate::domain::units::AmendmentId;
use crate::store::Page;
use crate::store::amendments::{self, Amendment, Attribution};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_amendments)).routes(routes!(withdraw_amendment))
}

/// List the changes to a bottle's past
///
/// Its stated stays, new stoppers, cleared clone marks and changed lots. `GET /corrections` has the
/// changes to what its sensors said.
#[utoipa::path(get, path = "/bottles/{id}/amendments", tag = "corrections", params(("id" = BottleRef, Path), Paging),
    responses((status = 200, description = "A page of amendments, newest first", body = Page<Amendment>)))]
async fn list_amendments(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
    BottleInPath(id): BottleInPath,
) -> Result<Json<Page<Amendment>>> {
    let all = amendments::list(&mut *state.db.acquire().await?, id).await?;
    Ok(Json(Page::slice(all, paging.limit, paging.cursor)))
}

/// Take back a stated stay, a new stopper or a ruling on a clone
///
/// The verdict is then as it was before. A change to a lot is taken back by saving the lot as it was.
#[utoipa::path(post, path = "/amendments/{id}/withdraw", tag = "corrections", params(("id" = AmendmentId, Path)), request_body = Withdrawal,
    responses((status = 200, description = "It no longer applies", body = Amendment)))]
async fn withdraw_amendment(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<AmendmentId>,
    Json(Withdrawal { reason }): Json<Withdrawal>,
) -> Result<Json<Amendment>> {
    let by = Attribution::now(&staff.name, Some(&reason));
    Ok(Json(app::amendments::withdraw(&state.db, id, by).await?))
}
