//! Refuses changes while the clock is behind, and lets an admin say that it is right.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::Response;
use utoipa_axum::routes;

use super::auth::RequireAdmin;
use super::{AppState, Result, Routes};
use crate::domain::clock::{ClockReading, MAX_CORRECTION};
use crate::store;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(confirm_clock))
}

/// A change would be stored with the wrong time. Readings bring their own, but if we are far behind
/// we can tell neither a true one from one in the future, nor a sender who shares our clock.
pub async fn refuse_changes_while_behind(
    State(state): State<AppState>,
    request: Request,
    next: Next,
) -> Result<Response> {
    if !request.method().is_safe()
        && let reading @ ClockReading { behind: Some(behind), .. } = state.clock.read()
    {
        let path = request.uri().path();
        let is_allowed = path.ends_with("/clock/confirm")
            || path.ends_with("/acknowledge")
            || path.ends_with("/readings") && reading.lag() <= MAX_CORRECTION;
        if !is_allowed {
            return Err(store::Error::from(behind).into());
        }
    }
    Ok(next.run(request).await)
}

/// Confirm that the clock is right
///
/// Use it when the service holds its clock to be behind, although it was ahead before. Readings that
/// were held back are then stored with the times that they have. At any other time it changes nothing.
#[utoipa::path(post, path = "/clock/confirm", tag = "service",
    responses((status = 204, description = "The clock is believed")))]
async fn confirm_clock(admin: RequireAdmin, State(state): State<AppState>) -> Result<StatusCode> {
    state.clock.confirm(&state.db, &admin.name).await?;
    Ok(StatusCode::NO_CONTENT)
}
