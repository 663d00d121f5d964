//! The page that lists alerts, and the page of one alert with the bottles that it concerns.

use askama::Template;
use axum::extract::State;

use crate::api::AppState;
use crate::api::auth::RequireStaff;
use crate::api::extract::{Paging, Path, Query};
use crate::domain::alerts::{AlertKind, AlertState};
use crate::domain::bottles::BottleStatus;
use crate::domain::tag::Epc;
use crate::domain::units::{AlertId, Period};
use crate::store::alerts::{self, Alert, AlertFilter};
use crate::store::{Connection, Cursor, Limit, Page, Result, zones};
use crate::web::badge::{ToBadge, Tone};
use crate::web::figure::with_margins;
use crate::web::listing::BottleListing;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

pub fn tone(alert: &Alert) -> Tone {
    match alert.kind {
        _ if alert.cleared_at.is_some() => Tone::Good,
        AlertKind::Temperature
        | AlertKind::Exposed
        | AlertKind::Clone
        | AlertKind::SaleChanged
        | AlertKind::Clock => Tone::Bad,
        AlertKind::SilentSensor
        | AlertKind::VoidedSensor
        | AlertKind::FaultySensor
        | AlertKind::Unknown
        | AlertKind::ReaderOffline
        | AlertKind::Watch
        | AlertKind::Missing
        | AlertKind::Logger => Tone::Warning,
    }
}

/// The alerts that have not cleared. Unacknowledged ones come first, and among those the
/// temperature alerts, where wine can still be saved.
pub async fn active(conn: &mut Connection) -> Result<Vec<Alert>> {
    let filter = AlertFilter { is_active: true, ..AlertFilter::default() };
    let mut active = alerts::list(conn, filter, Limit::MAX, None).await?.items;
    active.sort_by_key(|alert| {
        (
            alert.acknowledged_at.is_some(),
            alert.kind != AlertKind::Temperature,
            tone(alert) != Tone::Bad,
        )
    });
    Ok(active)
}

#[derive(Template)]
#[template(path = "pages/alerts.html")]
struct AlertsPage {
    ui: Ui,
    active: Vec<Alert>,
    cleared: Page<Alert>,
}

pub async fn list(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let filter = AlertFilter { state: Some(AlertState::Cleared), ..AlertFilter::default() };
    let cleared = alerts::list(conn, filter, paging.limit, paging.cursor).await?;
    render(AlertsPage { ui, active: active(conn).await?, cleared })
}

#[derive(Template)]
#[template(path = "pages/alert.html")]
struct AlertPage {
    ui: Ui,
    alert: Alert,
    /// Whether its subject is a zone, and not a single stopper or logger.
    is_about_zone: bool,
    /// The stopper that raised a zone's alert, and the part of its chart that shows why.
    raised_by: Option<(Epc, Period)>,
    listing: BottleListing,
    next: Option<Cursor>,
}

pub async fn show(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Path(id): Path<AlertId>,
    Query(paging): Query<Paging>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let alert = alerts::get(conn, id).await?;
    let Page { items, next } = alerts::bottles(conn, id, paging.limit, paging.cursor).await?;
    let listing = BottleListing { total: items.len(), bottles: items, page: 1, pages: 1 };
    let zones = zones::names(conn).await?;
    let is_about_zone = zones.iter().any(|zone| alert.subject.as_deref() == Some(&zone.name));
    let lifetime = Period { from: alert.opened_at, to: alert.cleared_at.unwrap_or(ui.now) };
    let raised_by = alerts::raised_by(conn, id).await?.map(|epc| (epc, with_margins(lifetime)));
    render(AlertPage { ui, alert, is_about_zone, raised_by, listing, next })
}
