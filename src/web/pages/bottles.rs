//! Finding bottles, and choosing some to act on.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::auth::{Checkout, Staff};
use crate::api::extract::{Json, Query};
use crate::api::{AppState, Result};
use crate::domain::bottles::BottleStatus;
use crate::domain::exposure::Verdict;
use crate::domain::presence::Presence;
use crate::domain::tag::Epc;
use crate::domain::units::{Name, WineId};
use crate::store::bottles::{self, BottleFilter};
use crate::store::{Connection, Limit, lots, zones};
use crate::web::badge::Badged;
use crate::web::listing::{Listing, PageNumber};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Deserialize)]
pub struct Search {
    q: Option<String>,
    verdict: Option<Verdict>,
    zone: Option<Name>,
    lot: Option<Name>,
    wine: Option<WineId>,
    /// Those in stock by default.
    show: Option<Shown>,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Shown {
    Missing,
    Unnamed,
    Trouble,
    Sold,
    Removed,
    All,
}

impl From<Search> for BottleFilter {
    fn from(Search { q, verdict, zone, lot, wine, show }: Search) -> Self {
        let status = match show {
            Some(Shown::Missing) => Some(BottleStatus::Missing),
            Some(Shown::Sold) => Some(BottleStatus::Sold),
            Some(Shown::Removed) => Some(BottleStatus::Removed),
            _ => None,
        };
        Self {
            wine: if show == Some(Shown::Unnamed) { Some(None) } else { wine.map(Some) },
            is_in_stock: status.is_none() && show != Some(Shown::All),
            has_tag_trouble: show == Some(Shown::Trouble),
            q,
            verdict,
            zone,
            lot,
            status,
            stayed: None,
        }
    }
}

/// The names that filters and forms offer.
#[derive(Default)]
pub struct Places {
    pub zones: Vec<Name>,
    pub lots: Vec<Name>,
}

impl Places {
    /// None for a user who may not list zones and lots.
    pub async fn load(conn: &mut Connection, ui: &Ui) -> Result<Self> {
        if !ui.is_staff() {
            return Ok(Self::default());
        }
        let zones = zones::names(conn).await?.into_iter();
        let lots = lots::list(conn, Limit::MAX, None).await?.items.into_iter();
        Ok(Self {
            zones: zones
                .filter(|zone| zone.presence != Presence::Till)
                .map(|zone| zone.name)
                .collect(),
            lots: lots.map(|lot| lot.name).collect(),
        })
    }
}

#[derive(Template)]
#[template(path = "pages/bottles.html")]
struct BottlesPage {
    ui: Ui,
    listing: Listing,
    places: Places,
}

pub async fn list(
    _: Checkout,
    ui: Ui,
    State(state): State<AppState>,
    Query(search): Query<Search>,
    Query(page): Query<PageNumber>,
) -> Rendered {
    let mut conn = state.db.acquire().await?;
    let listing = Listing::load(&mut conn, &search.into(), page).await?;
    render(BottlesPage { places: Places::load(&mut conn, &ui).await?, ui, listing })
}

/// Every bottle that a search finds, for an action on all of them.
pub async fn select_all(
    _: Staff,
    State(state): State<AppState>,
    Query(search): Query<Search>,
) -> Result<Json<Vec<Epc>>> {
    Ok(Json(bottles::epcs(&mut *state.db.acquire().await?, &search.into()).await?))
}
