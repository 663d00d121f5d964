//! How the readers are doing.

use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::Staff;
use super::extract::{Json, Paging, Query};
use super::{App, Result, Routes};
use crate::reader::{ReaderState, ReaderStatus};
use crate::store::readers::{self, Report};
use crate::store::{self, Connection, Page};

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(list_readers))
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
    let reader = |Report { name, instance, report, is_stale }: Report<ReaderStatus>| {
        let mut status = report.0;
        if is_stale {
            status.state = ReaderState::Offline;
            status.error =
                Some(format!("The service that polls it, on {instance}, is not running."));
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
