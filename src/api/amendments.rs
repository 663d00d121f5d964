//! What people have changed in a bottle's past, and taking such a change back.

use axum::extract::State;
use serde_json::json;
use utoipa_axum::routes;

use super::auth::Staff;
use super::corrections::Withdrawal;
use super::extract::{Json, Paging, Path, Query, TheBottle};
use super::{App, Result, Routes};
use crate::domain::units::AmendmentId;
use crate::store::amendments::{self, Amendment, Attribution};
use crate::store::bottles::BottleRef;
use crate::store::{Page, audit};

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
    _: Staff,
    State(app): State<App>,
    Query(paging): Query<Paging>,
    TheBottle(id): TheBottle,
) -> Result<Json<Page<Amendment>>> {
    let all = amendments::list(&mut *app.db.acquire().await?, id).await?;
    Ok(Json(Page::slice(all, paging.limit, paging.cursor)))
}

/// Take back a stated stay, a new stopper or a ruling on a clone
///
/// The verdict is then as it was before. A change to a lot is taken back by saving the lot as it was.
#[utoipa::path(post, path = "/amendments/{id}/withdraw", tag = "corrections", params(("id" = AmendmentId, Path)), request_body = Withdrawal,
    responses((status = 200, description = "It no longer applies", body = Amendment)))]
async fn withdraw_amendment(
    staff: Staff,
    State(app): State<App>,
    Path(id): Path<AmendmentId>,
    Json(Withdrawal { reason }): Json<Withdrawal>,
) -> Result<Json<Amendment>> {
    let mut tx = app.db.begin().await?;
    let amendment =
        amendments::withdraw(&mut tx, id, Attribution::now(&staff.name, Some(&reason))).await?;
    audit::record(&mut tx, &staff.name, "amendment.withdraw", json!(amendment)).await?;
    tx.commit().await?;
    Ok(Json(amendment))
}
