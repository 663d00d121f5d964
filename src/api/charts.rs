//! Routes that sum up the temperatures of a bottle, zone or lot in buckets, for drawing a chart.

use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::auth::{RequireCheckout, RequireStaff};
use super::extract::{BottleInPath, Json, Path, Query, period};
use super::{AppState, Problem, Result, Routes};
use crate::app::evidence;
use crate::domain::bottles::BottleRef;
use crate::domain::exposure::Chart;
use crate::domain::summaries::Subject;
use crate::domain::units::{Name, Timestamp};
use crate::store::{Connection, lots, zones};

const MAX_CHART_POINTS: u32 = 10_000;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(get_bottle_chart))
        .routes(routes!(get_zone_chart))
        .routes(routes!(get_lot_chart))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ChartQuery {
    /// The most buckets to answer with. 500 by default.
    #[param(minimum = 1, maximum = 10_000)]
    points: Option<u32>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
}

/// Get a bottle's chart
///
/// Each bucket has its lowest, mean and highest value, so that no peak is lost.
#[utoipa::path(get, path = "/bottles/{id}/chart", tag = "bottles", params(("id" = BottleRef, Path), ChartQuery),
    responses((status = 200, description = "Buckets and gaps", body = Chart)))]
async fn get_bottle_chart(
    _: RequireCheckout,
    State(state): State<AppState>,
    Query(query): Query<ChartQuery>,
    BottleInPath(id): BottleInPath,
) -> Result<Json<Chart>> {
    let mut conn = state.db.acquire().await?;
    let bottle = evidence::of_bottle(&mut conn, id, &state.policies).await?;
    chart(&mut conn, &state, bottle.subject(&state.policies), query).await
}

/// Get a zone's chart
#[utoipa::path(get, path = "/zones/{name}/chart", tag = "zones", params(("name" = Name, Path), ChartQuery),
    responses((status = 200, description = "Buckets and gaps", body = Chart)))]
async fn get_zone_chart(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(query): Query<ChartQuery>,
    Path(name): Path<Name>,
) -> Result<Json<Chart>> {
    let mut conn = state.db.acquire().await?;
    let zone = zones::find(&mut conn, &name).await?;
    let evidence = evidence::of_zone(&mut conn, zone.id).await?;
    chart(&mut conn, &state, Subject::new(&evidence, state.policies.default_policy()), query).await
}

/// Get a lot's chart
#[utoipa::path(get, path = "/lots/{name}/chart", tag = "lots", params(("name" = Name, Path), ChartQuery),
    responses((status = 200, description = "Buckets and gaps", body = Chart)))]
async fn get_lot_chart(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(query): Query<ChartQuery>,
    Path(name): Path<Name>,
) -> Result<Json<Chart>> {
    let mut conn = state.db.acquire().await?;
    let lot = lots::get(&mut conn, &name).await?;
    let evidence = evidence::of_lot(&mut conn, lot.id).await?;
    chart(&mut conn, &state, Subject::new(&evidence, state.policies.default_policy()), query).await
}

async fn chart(
    conn: &mut Connection,
    state: &AppState,
    subject: Subject<'_>,
    query: ChartQuery,
) -> Result<Json<Chart>> {
    let points = query.points.unwrap_or(500);
    if !(1..=MAX_CHART_POINTS).contains(&points) {
        return Err(Problem::invalid("points", format!("must be from 1 to {MAX_CHART_POINTS}")));
    }
    Ok(Json(state.assessor.chart(conn, subject, period(query.from, query.to)?, points).await?))
}
