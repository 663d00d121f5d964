//! The page that lists wines with the stock of each, and the search behind the wine picker.

use askama::Template;
use axum::extract::State;
use serde::{Deserialize, Serialize};

use crate::api::auth::RequireStaff;
use crate::api::extract::{Json, Query};
use crate::api::{AppState, Result};
use crate::domain::units::WineId;
use crate::domain::wine::Wine;
use crate::store::stock::{self, WineStock};
use crate::store::{Cursor, Limit, Page, wines};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Deserialize)]
pub struct WineSearch {
    q: Option<String>,
    /// Every wine, without counts, instead of those in stock.
    #[serde(default)]
    all: bool,
    cursor: Option<Cursor>,
}

#[derive(Template)]
#[template(path = "pages/wines.html")]
struct WinesPage {
    ui: Ui,
    rows: Page<WineStock>,
    is_all: bool,
    policies: Vec<String>,
}

pub async fn list(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Query(WineSearch { q, all, cursor }): Query<WineSearch>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let q = q.as_deref();
    let limit = Limit::default();
    let rows = if all {
        let Page { items, next } = wines::list(conn, q, None, limit, cursor).await?;
        let uncounted =
            |wine| WineStock { wine: Some(wine), expected: 0, seen: 0, missing: 0, zones: vec![] };
        Page { items: items.into_iter().map(uncounted).collect(), next }
    } else {
        stock::list(conn, q, limit, cursor).await?
    };
    let policies = state.policies.names().map(str::to_owned).collect();
    render(WinesPage { ui, rows, is_all: all, policies })
}

#[derive(Deserialize)]
pub struct WineChoicesQuery {
    q: Option<String>,
    #[serde(default)]
    limit: Limit,
}

/// One option of the wine picker.
#[derive(Serialize)]
pub struct WineChoice {
    id: WineId,
    title: String,
    size_ml: Option<i32>,
}

/// The wines that a search finds, for the picker in `assets/forms.js`. The picker cannot use the
/// API's list of wines, which has no titles.
pub async fn list_choices(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(WineChoicesQuery { q, limit }): Query<WineChoicesQuery>,
) -> Result<Json<Vec<WineChoice>>> {
    let mut conn = state.db.acquire().await?;
    let found = wines::list(&mut conn, q.as_deref(), None, limit, None).await?;
    let choice =
        |wine: &Wine| WineChoice { id: wine.id, title: wine.title(), size_ml: wine.size_ml };
    Ok(Json(found.items.iter().map(choice).collect()))
}
