//! The route that counts the stock of each wine in each zone, as expected and as seen.

use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Query};
use super::{AppState, Result, Routes};
use crate::store::stock::{self, WineStock};
use crate::store::{Cursor, Limit, Page};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_stock))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct StockQuery {
    /// Words of the wine, without regard to case or accents.
    q: Option<String>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

/// List the stock by wine and zone
///
/// What should be there, against what is seen. Bottles with no wine come first.
#[utoipa::path(get, path = "/stock", tag = "wines", params(StockQuery),
    responses((status = 200, description = "A page of wines with their counts", body = Page<WineStock>)))]
async fn list_stock(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(StockQuery { q, limit, cursor }): Query<StockQuery>,
) -> Result<Json<Page<WineStock>>> {
    let mut conn = state.db.acquire().await?;
    Ok(Json(stock::list(&mut conn, q.as_deref(), limit.unwrap_or_default(), cursor).await?))
}
