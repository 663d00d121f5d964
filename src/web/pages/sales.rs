//! The page that lists sales, links to their certificates, and takes returns.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::AppState;
use crate::api::auth::RequireCheckout;
use crate::api::extract::Query;
use crate::domain::bottles::BottleRef;
use crate::store::sales::{self, Sale};
use crate::store::{Cursor, Limit, Page, bottles};
use crate::web::badge::ToBadge;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Deserialize)]
pub struct SaleSearch {
    /// Any text, since it is searched for as it is typed.
    bottle: Option<String>,
    cursor: Option<Cursor>,
}

#[derive(Template)]
#[template(path = "pages/sales.html")]
struct SalesPage {
    ui: Ui,
    sales: Page<Sale>,
}

pub async fn list(
    _: RequireCheckout,
    ui: Ui,
    State(state): State<AppState>,
    Query(search): Query<SaleSearch>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let code: Option<BottleRef> = search.bottle.as_ref().and_then(|code| code.parse().ok());
    let bottle = bottles::find(conn, code.as_slice()).await?.pop().and_then(|found| found.id());
    let sales = if search.bottle.is_some() && bottle.is_none() {
        Page { items: Vec::new(), next: None }
    } else {
        sales::list(conn, bottle, Limit::default(), search.cursor).await?
    };
    render(SalesPage { ui, sales })
}
