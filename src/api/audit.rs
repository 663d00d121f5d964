//! The route that lists the audit trail: who changed what, and when.

use axum::extract::State;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Paging, Query};
use super::{AppState, Result, Routes};
use crate::store::Page;
use crate::store::audit::{self, AuditEntry};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_changes))
}

/// List the changes that people have made
#[utoipa::path(get, path = "/audit", tag = "administration", params(Paging),
    responses((status = 200, description = "A page of changes, newest first", body = Page<AuditEntry>)))]
async fn list_changes(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<AuditEntry>>> {
    Ok(Json(audit::list(&mut *state.db.acquire().await?, paging.limit, paging.cursor).await?))
}
