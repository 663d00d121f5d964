//! Alerts, and the bottles that each concerns.

use askama::Template;
use axum::extract::State;

use crate::api::App;
use crate::api::auth::Staff;
use crate::api::extract::{Paging, Path, Query};
use crate::store::alerts::{self, Alert, Filter, Kind};
use crate::store::bottles::Status;
use crate::store::{Connection, Cursor, Limit, Page, Result};
use crate::units::AlertId;
use crate::web::badge::{Badged, Tone};
use crate::web::listing::Listing;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

pub fn tone(alert: &Alert) -> Tone {
    match alert.kind {
        _ if alert.cleared_at.is_some() => Tone::Good,
        Kind::Temperature | Kind::Exposed | Kind::Clone | Kind::SaleChanged => Tone::Bad,
        Kind::SilentSensor | Kind::ReaderOffline | Kind::Watch | Kind::Missing | Kind::Logger => {
            Tone::Warning
        }
    }
}

/// Those that have not cleared. The ones that nobody has seen come first, and of those the ones
/// where wine can still be saved.
pub async fn active(conn: &mut Connection) -> Result<Vec<Alert>> {
    let filter = Filter { is_active: true, ..Filter::default() };
    let mut active = alerts::list(conn, filter, Limit::MOST, None).await?.items;
    active.sort_by_key(|alert| {
        (alert.acknowledged_at.is_some(), alert.kind != Kind::Temperature, tone(alert) != Tone::Bad)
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
    _: Staff,
    ui: Ui,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Rendered {
    let conn = &mut *app.db.acquire().await?;
    let filter = Filter { state: Some(alerts::State::Cleared), ..Filter::default() };
    let cleared = alerts::list(conn, filter, paging.limit, paging.cursor).await?;
    render(AlertsPage { ui, active: active(conn).await?, cleared })
}

#[derive(Template)]
#[template(path = "pages/alert.html")]
struct AlertPage {
    ui: Ui,
    alert: Alert,
    listing: Listing,
    next: Option<Cursor>,
}

pub async fn show(
    _: Staff,
    ui: Ui,
    State(app): State<App>,
    Path(id): Path<AlertId>,
    Query(paging): Query<Paging>,
) -> Rendered {
    let conn = &mut *app.db.acquire().await?;
    let alert = alerts::get(conn, id).await?;
    let Page { items, next } = alerts::bottles(conn, id, paging.limit, paging.cursor).await?;
    let listing = Listing { total: items.len(), bottles: items, page: 1, pages: 1 };
    render(AlertPage { ui, alert, listing, next })
}
