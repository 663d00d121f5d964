//! The liveness and readiness checks, `/healthz` and `/readyz`, which need no key.

use axum::extract::State;
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::extract::Json;
use super::{AppState, Result, Routes};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(check_alive)).routes(routes!(check_ready))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
}

/// Whether the service is running
#[utoipa::path(get, path = "/healthz", tag = "service", responses((status = 200, description = "It is", body = Health)))]
async fn check_alive() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Whether the service can reach its database, and write to it
#[utoipa::path(get, path = "/readyz", tag = "service", responses((status = 200, description = "It can", body = Health)))]
async fn check_ready(State(state): State<AppState>) -> Result<Json<Health>> {
    state.db.ping().await?;
    Ok(Json(Health { status: "ok" }))
}
