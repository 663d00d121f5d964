//! How the readers are doing.

use axum::extract::State;
use axum::http::StatusCode;
use utoipa_axum::routes;

use super::auth::Staff;
use super::extract::{Json, Paging, Path, Query};
use super::{App, Result, Routes};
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
    _: Staff,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Reader>>> {
    Ok(Json(Page::slice(
        readers::all(&mut *app.db.acquire().await?).await?,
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
    caller: Staff,
    State(app): State<App>,
    Path(name): Path<Name>,
) -> Result<StatusCode> {
    let mut tx = app.db.begin().await?;
    readers::forget(&mut tx, &name, &caller.name).await?;
    tx.commit().await?;
    Ok(StatusCode::NO_CONTENT)
}
