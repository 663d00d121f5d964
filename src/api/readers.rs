//! How the readers are doing.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::Staff;
use super::extract::{Json, Paging, Path, Query};
use super::{App, Result, Routes};
use crate::reader::{ReaderState, ReaderStatus};
use crate::store::readers::{self, Report};
use crate::store::{self, Connection, Page};
use crate::units::Name;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_readers)).routes(routes!(forget_reader))
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Reader {
    pub name: String,
    /// The service that polls it.
    pub instance: String,
    #[serde(flatten)]
    pub status: ReaderStatus,
}

/// Every instance's readers, by name.
pub async fn all(conn: &mut Connection) -> store::Result<Vec<Reader>> {
    let reader = |Report { name, instance, report, last_read, is_stale }: Report<ReaderStatus>| {
        let mut status =
            ReaderStatus { last_read, ..report.map(|json| json.0).unwrap_or_default() };
        if is_stale {
            status.state = ReaderState::Offline;
            status.error = Some(format!(
                "The service that polls it, on {instance}, is not running or cannot reach the database."
            ));
        }
        Reader { name, instance, status }
    };
    Ok(readers::list(conn).await?.into_iter().map(reader).collect())
}

/// List the readers
#[utoipa::path(get, path = "/readers", tag = "readers", params(Paging),
    responses((status = 200, description = "A page of readers", body = Page<Reader>)))]
async fn list_readers(
    _: Staff,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Reader>>> {
    Ok(Json(Page::slice(all(&mut *app.db.acquire().await?).await?, paging.limit, paging.cursor)))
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
