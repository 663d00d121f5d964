//! Routes with which an admin manages the users who may sign in to the dashboard.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireAdmin;
use super::extract::{Json, Paging, Path, Query};
use super::{AppState, Result, Routes};
use crate::app;
use crate::app::users::HashedPassword;
use crate::domain::access::Role;
use crate::domain::units::{Name, Secret};
use crate::store::Page;
use crate::store::users::{self, User};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_users, create_user)).routes(routes!(update_user, remove_user))
}

/// List the users
#[utoipa::path(get, path = "/users", tag = "administration", params(Paging),
    responses((status = 200, description = "A page of users, by name", body = Page<User>)))]
async fn list_users(
    _: RequireAdmin,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<User>>> {
    let users = users::list(&mut *state.db.acquire().await?).await?;
    Ok(Json(Page::slice(users, paging.limit, paging.cursor)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewUser {
    name: Name,
    /// Any but `ingest`.
    role: Role,
    #[schema(value_type = String, format = Password, min_length = 10, max_length = 256)]
    password: Secret,
}

/// Make a user
#[utoipa::path(post, path = "/users", tag = "administration", request_body = NewUser,
    responses((status = 201, description = "The user", body = User)))]
async fn create_user(
    admin: RequireAdmin,
    State(state): State<AppState>,
    Json(new): Json<NewUser>,
) -> Result<(StatusCode, Json<User>)> {
    let password = HashedPassword::new(new.password.expose()).await?;
    let user = app::users::create(&state.db, &new.name, new.role, password, &admin.name).await?;
    Ok((StatusCode::CREATED, Json(user)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct UserChanges {
    role: Option<Role>,
    /// A new password signs the user out everywhere.
    #[schema(value_type = Option<String>, format = Password, min_length = 10, max_length = 256)]
    password: Option<Secret>,
}

/// Change a user's role or password
#[utoipa::path(patch, path = "/users/{name}", tag = "administration", params(("name" = Name, Path)), request_body = UserChanges,
    responses((status = 200, description = "The user as they now are", body = User)))]
async fn update_user(
    admin: RequireAdmin,
    State(state): State<AppState>,
    Path(name): Path<Name>,
    Json(changes): Json<UserChanges>,
) -> Result<Json<User>> {
    let password = match changes.password {
        Some(password) => Some(HashedPassword::new(password.expose()).await?),
        None => None,
    };
    Ok(Json(app::users::update(&state.db, &name, changes.role, password, &admin.name).await?))
}

/// Remove a user
///
/// The audit trail keeps their name. The last admin cannot be removed.
#[utoipa::path(delete, path = "/users/{name}", tag = "administration", params(("name" = Name, Path)),
    responses((status = 204, description = "They are signed out and gone")))]
async fn remove_user(
    admin: RequireAdmin,
    State(state): State<AppState>,
    Path(name): Path<Name>,
) -> Result<StatusCode> {
    app::users::remove(&state.db, &name, &admin.name).await?;
    Ok(StatusCode::NO_CONTENT)
}
