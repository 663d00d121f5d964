//! Routes with which an admin makes, lists and revokes API keys.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireAdmin;
use super::extract::{Json, Paging, Path, Query};
use super::{AppState, Result, Routes};
use crate::app;
use crate::domain::access::Role;
use crate::domain::units::Name;
use crate::store::Page;
use crate::store::keys::{self, Key};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_keys, create_key)).routes(routes!(revoke_key))
}

/// List the keys in force
#[utoipa::path(get, path = "/keys", tag = "administration", params(Paging),
    responses((status = 200, description = "A page of keys, without their secrets", body = Page<Key>)))]
async fn list_keys(
    _: RequireAdmin,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Key>>> {
    Ok(Json(Page::slice(
        keys::list(&mut *state.db.acquire().await?).await?,
        paging.limit,
        paging.cursor,
    )))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct KeyRequest {
    name: Name,
    role: Role,
}

#[derive(Serialize, ToSchema)]
struct NewKey {
    #[serde(flatten)]
    about: Key,
    /// It cannot be shown again.
    key: String,
}

/// Make a key
#[utoipa::path(post, path = "/keys", tag = "administration", request_body = KeyRequest,
    responses((status = 201, description = "The key", body = NewKey)))]
async fn create_key(
    admin: RequireAdmin,
    State(state): State<AppState>,
    Json(request): Json<KeyRequest>,
) -> Result<(StatusCode, Json<NewKey>)> {
    let (about, key) =
        app::keys::create(&state.db, &request.name, request.role, &admin.name).await?;
    Ok((StatusCode::CREATED, Json(NewKey { about, key })))
}

/// Revoke a key
#[utoipa::path(delete, path = "/keys/{name}", tag = "administration", params(("name" = Name, Path)),
    responses((status = 204, description = "It no longer works")))]
async fn revoke_key(
    admin: RequireAdmin,
    State(state): State<AppState>,
    Path(name): Path<Name>,
) -> Result<StatusCode> {
    app::keys::revoke(&state.db, &name, &admin.name).await?;
    Ok(StatusCode::NO_CONTENT)
}
