//! Alerts.

use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::auth::Staff;
use super::extract::{Json, Paging, Path, Query};
use super::{App, Result, Routes};
use crate::domain::units::AlertId;
use crate::store::alerts::{self, Alert, Filter, Kind};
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
    state: Option<alerts::State>,
    kind: Option<Kind>,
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
    _: Staff,
    State(app): State<App>,
    Query(AlertsQuery { state, kind, active, limit, cursor }): Query<AlertsQuery>,
) -> Result<Json<Page<Alert>>> {
    let filter = Filter { state, kind, is_active: active == Some(true) };
    let mut conn = app.db.acquire().await?;
    Ok(Json(alerts::list(&mut conn, filter, limit.unwrap_or_default(), cursor).await?))
}

/// Get an alert
#[utoipa::path(get, path = "/alerts/{id}", tag = "alerts", params(("id" = AlertId, Path)),
    responses((status = 200, description = "The alert", body = Alert)))]
async fn get_alert(
    _: Staff,
    State(app): State<App>,
    Path(id): Path<AlertId>,
) -> Result<Json<Alert>> {
    Ok(Json(alerts::get(&mut *app.db.acquire().await?, id).await?))
}

/// List the bottles that an alert has concerned
#[utoipa::path(get, path = "/alerts/{id}/bottles", tag = "alerts", params(("id" = AlertId, Path), Paging),
    responses((status = 200, description = "A page of bottles, as they are now", body = Page<Bottle>)))]
async fn list_alert_bottles(
    _: Staff,
    State(app): State<App>,
    Path(id): Path<AlertId>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Bottle>>> {
    let mut conn = app.db.acquire().await?;
    let alert = alerts::get(&mut conn, id).await?;
    Ok(Json(alerts::bottles(&mut conn, alert.id, paging.limit, paging.cursor).await?))
}

/// Acknowledge an alert
///
/// It opens again if it gets worse. One that is not open stays as it is.
#[utoipa::path(post, path = "/alerts/{id}/acknowledge", tag = "alerts", params(("id" = AlertId, Path)),
    responses((status = 200, description = "The alert", body = Alert)))]
async fn acknowledge_alert(
    staff: Staff,
    State(app): State<App>,
    Path(id): Path<AlertId>,
) -> Result<Json<Alert>> {
    let mut tx = app.db.begin().await?;
    let alert = alerts::acknowledge(&mut tx, id, &staff.name).await?;
    tx.commit().await?;
    Ok(Json(alert))
}
