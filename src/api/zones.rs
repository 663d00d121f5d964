//! Routes that list zones and the bottles that were in one. Zones' settings come from the
//! configuration, so no route here changes them.

use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Paging, Path, Query, period};
use super::{AppState, Result, Routes};
use crate::domain::exposure::Verdict;
use crate::domain::units::{Name, Timestamp};
use crate::store::bottles::{self, Bottle, BottleFilter};
use crate::store::zones::{self, Zone};
use crate::store::{Cursor, Limit, Page};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_zones))
        .routes(routes!(get_zone))
        .routes(routes!(list_zone_bottles))
}

/// List the zones
#[utoipa::path(get, path = "/zones", tag = "zones", params(Paging),
    responses((status = 200, description = "A page of zones", body = Page<Zone>)))]
async fn list_zones(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Zone>>> {
    Ok(Json(Page::slice(
        zones::list(&mut *state.db.acquire().await?).await?,
        paging.limit,
        paging.cursor,
    )))
}

/// Get a zone
#[utoipa::path(get, path = "/zones/{name}", tag = "zones", params(("name" = Name, Path)),
    responses((status = 200, description = "The zone", body = Zone)))]
async fn get_zone(
    _: RequireStaff,
    State(state): State<AppState>,
    Path(name): Path<Name>,
) -> Result<Json<Zone>> {
    Ok(Json(zones::get(&mut *state.db.acquire().await?, &name).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ZoneBottlesQuery {
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    verdict: Option<Verdict>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

/// List the bottles that were in a zone during a period
///
/// Each is shown as it is now, wherever it has gone since.
#[utoipa::path(get, path = "/zones/{name}/bottles", tag = "zones", params(("name" = Name, Path), ZoneBottlesQuery),
    responses((status = 200, description = "A page of bottles", body = Page<Bottle>)))]
async fn list_zone_bottles(
    _: RequireStaff,
    State(state): State<AppState>,
    Path(name): Path<Name>,
    Query(query): Query<ZoneBottlesQuery>,
) -> Result<Json<Page<Bottle>>> {
    let mut conn = state.db.acquire().await?;
    let stayed = (zones::find(&mut conn, &name).await?.id, period(query.from, query.to)?);
    let filter =
        BottleFilter { stayed: Some(stayed), verdict: query.verdict, ..BottleFilter::default() };
    Ok(Json(
        bottles::list(&mut conn, &filter, query.limit.unwrap_or_default(), query.cursor).await?,
    ))
}
