//! Routes that list the RFID readers with their status, and forget one that is gone.

use axum::extract::State;
use axum::http::StatusCode;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Paging, Path, Query};
use super::{AppState, Result, Routes};
use crate::app;
use crate::domain::units::Name;
use crate::store::Page;
use crate::store::readers::{self, Reader};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_readers)).routes(routes!(forget_reader))
}

/// List the readers
#[utoipa::path(get, path = "/readers", tag = "readers", params(Paging),
    responses((status = 200, description = "A page of readers", body = Page<Reader>)))]
async fn list_readers(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Reader>>> {
    Ok(Json(Page::slice(
        readers::all(&mut *state.db.acquire().await?).await?,
        paging.limit,
        paging.cursor,
    )))
}

/// Forget a reader whose instance is gone for good
///
/// A reader that is taken out of an instance's configuration is forgotten by itself.
#[utoipa::path(delete, path = "/readers/{name}", tag = "readers", params(("name" = Name, Path)),
    responses((status = 204, description = "It is forgotten")))]
async fn forget_reader(
    caller: RequireStaff,
    State(state): State<AppState>,
    Path(name): Path<Name>,
) -> Result<StatusCode> {
    app::readers::forget(&state.db, &name, &caller.name).await?;
    Ok(StatusCode::NO_CONTENT)
}
