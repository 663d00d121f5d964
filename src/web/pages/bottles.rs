//! The page on which users search for bottles, and choose some to act on.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::auth::{RequireCheckout, RequireStaff};
use crate::api::extract::{Json, Query};
use crate::api::{AppState, Result};
use crate::domain::bottles::BottleStatus;
use crate::domain::exposure::Verdict;
use crate::domain::tag::Epc;
use crate::domain::units::{Name, WineId};
use crate::store::bottles::{self, BottleFilter};
use crate::web::badge::ToBadge;
use crate::web::listing::{BottleListing, PageNumber};
use crate::web::place_names::PlaceNames;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Deserialize)]
pub struct BottleSearch {
    q: Option<String>,
    verdict: Option<Verdict>,
    zone: Option<Name>,
    lot: Option<Name>,
    wine: Option<WineId>,
    /// Without it, the bottles in stock are shown.
    show: Option<ShowFilter>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum ShowFilter {
    Missing,
    Unnamed,
    Trouble,
    Sold,
    Removed,
    All,
}

impl From<BottleSearch> for BottleFilter {
    fn from(BottleSearch { q, verdict, zone, lot, wine, show }: BottleSearch) -> Self {
        let status = match show {
            Some(ShowFilter::Missing) => Some(BottleStatus::Missing),
            Some(ShowFilter::Sold) => Some(BottleStatus::Sold),
            Some(ShowFilter::Removed) => Some(BottleStatus::Removed),
            _ => None,
        };
        Self {
            wine: if show == Some(ShowFilter::Unnamed) { Some(None) } else { wine.map(Some) },
            is_in_stock: status.is_none() && show != Some(ShowFilter::All),
            has_tag_trouble: show == Some(ShowFilter::Trouble),
            q,
            verdict,
            zone,
            lot,
            status,
            stayed: None,
        }
    }
}

#[derive(Template)]
#[template(path = "pages/bottles.html")]
struct BottlesPage {
    ui: Ui,
    listing: BottleListing,
    places: PlaceNames,
}

pub async fn list(
    _: RequireCheckout,
    ui: Ui,
    State(state): State<AppState>,
    Query(search): Query<BottleSearch>,
    Query(page): Query<PageNumber>,
) -> Rendered {
    let mut conn = state.db.acquire().await?;
    let listing = BottleListing::load(&mut conn, &search.into(), page).await?;
    render(BottlesPage { places: PlaceNames::load(&mut conn, &ui).await?, ui, listing })
}

/// The EPC of every bottle that a search finds, for `assets/selection.js` to act on all of them.
pub async fn list_epcs(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(search): Query<BottleSearch>,
) -> Result<Json<Vec<Epc>>> {
    Ok(Json(bottles::epcs(&mut *state.db.acquire().await?, &search.into()).await?))
}
