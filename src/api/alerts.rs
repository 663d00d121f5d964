//! Routes that list alerts and the bottles that each concerns, and acknowledge an alert.

use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Paging, Path, Query};
use super::{AppState, Result, Routes};
use crate::app;
use crate::domain::alerts::{AlertKind, AlertState};
use crate::domain::units::AlertId;
use crate::store::alerts::{self, Alert, AlertFilter};
use crate::store::bottles::Bottle;
use crate::store::{Cursor, Limit, Page};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_alerts))
        .routes(routes!(get_alert))
        .routes(routes!(list_alert_bottles))
        .routes(routes!(acknowledge_alert))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct AlertsQuery {
    state: Option<AlertState>,
    kind: Option<AlertKind>,
    /// True leaves out those that have cleared.
    active: Option<bool>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

/// List alerts
#[utoipa::path(get, path = "/alerts", tag = "alerts", params(AlertsQuery),
    responses((status = 200, description = "A page of alerts, newest first", body = Page<Alert>)))]
async fn list_alerts(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(query): Query<AlertsQuery>,
) -> Result<Json<Page<Alert>>> {
    let is_active = query.active == Some(true);
    let filter = AlertFilter { state: query.state, kind: query.kind, is_active };
    let mut conn = state.db.acquire().await?;
    Ok(Json(alerts::list(&mut conn, filter, query.limit.unwrap_or_default(), query.cursor).await?))
}

/// Get an alert
#[utoipa::path(get, path = "/alerts/{id}", tag = "alerts", params(("id" = AlertId, Path)),
    responses((status = 200, description = "The alert", body = Alert)))]
async fn get_alert(
    _: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<AlertId>,
) -> Result<Json<Alert>> {
    Ok(Json(alerts::get(&mut *state.db.acquire().await?, id).await?))
}

/// List the bottles that an alert has concerned
#[utoipa::path(get, path = "/alerts/{id}/bottles", tag = "alerts", params(("id" = AlertId, Path), Paging),
    responses((status = 200, description = "A page of bottles, as they are now", body = Page<Bottle>)))]
async fn list_alert_bottles(
    _: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<AlertId>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Bottle>>> {
    let mut conn = state.db.acquire().await?;
    let alert = alerts::get(&mut conn, id).await?;
    Ok(Json(alerts::bottles(&mut conn, alert.id, paging.limit, paging.cursor).await?))
}

/// Acknowledge an alert
///
/// It opens again if it gets worse. One that is not open stays as it is.
#[utoipa::path(post, path = "/alerts/{id}/acknowledge", tag = "alerts", params(("id" = AlertId, Path)),
    responses((status = 200, description = "The alert", body = Alert)))]
async fn acknowledge_alert(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<AlertId>,
) -> Result<Json<Alert>> {
    Ok(Json(app::alerts::acknowledge(&state.db, id, &staff.name).await?))
}
