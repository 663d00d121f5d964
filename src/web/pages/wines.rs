//! The page that lists wines with the stock of each.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::AppState;
use crate::api::auth::RequireStaff;
use crate::api::extract::Query;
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
