//! Routes that list and get bottles, assign a wine to one, and give its verdict.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::{RequireCheckout, RequireStaff};
use super::exports::{WantsCsv, stock_csv};
use super::extract::{BottleInPath, Json, Path, Query, even_if_null};
use super::{AppState, Result, Routes};
use crate::app;
use crate::domain::bottles::{BottleRef, BottleStatus};
use crate::domain::exposure::{Judgement, Verdict};
use crate::domain::tag::Epc;
use crate::domain::units::{Name, Timestamp, WineId};
use crate::store::bottles::{self, Bottle, BottleFilter};
use crate::store::{Cursor, Limit, Page};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_bottles))
        .routes(routes!(get_bottle, update_bottle))
        .routes(routes!(get_verdict))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct BottleQuery {
    verdict: Option<Verdict>,
    zone: Option<Name>,
    lot: Option<Name>,
    status: Option<BottleStatus>,
    wine: Option<WineId>,
    /// Words of the wine, without regard to case or accents; or a bottle's code, its serial number,
    /// or five or more digits from the start or end of its EPC.
    q: Option<String>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

/// List bottles
///
/// Oldest first. Verdicts here are at most a minute old. With `Accept: text/csv`, all of them as one
/// file, which `POST /imports/bottles` reads.
#[utoipa::path(get, path = "/bottles", tag = "bottles", params(BottleQuery),
    responses((status = 200, description = "A page of bottles", content((Page<Bottle> = "application/json"), (String = "text/csv")))))]
async fn list_bottles(
    _: RequireCheckout,
    State(state): State<AppState>,
    Query(query): Query<BottleQuery>,
    WantsCsv(is_csv): WantsCsv,
) -> Result<Response> {
    let BottleQuery { verdict, zone, lot, status, wine, q, limit, cursor } = query;
    let filter = BottleFilter {
        verdict,
        zone,
        lot,
        status,
        wine: wine.map(Some),
        q,
        ..BottleFilter::default()
    };
    let mut conn = state.db.acquire().await?;
    if is_csv {
        return stock_csv(&mut conn, &filter).await;
    }
    Ok(Json(bottles::list(&mut conn, &filter, limit.unwrap_or_default(), cursor).await?)
        .into_response())
}

/// Get a bottle
#[utoipa::path(get, path = "/bottles/{id}", tag = "bottles", params(("id" = BottleRef, Path)),
    responses((status = 200, description = "The bottle", body = Bottle)))]
async fn get_bottle(
    _: RequireCheckout,
    State(state): State<AppState>,
    BottleInPath(id): BottleInPath,
) -> Result<Json<Bottle>> {
    Ok(Json(app::bottles::current(&mut *state.db.acquire().await?, id, &state.assessor).await?))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BottleChanges {
    /// The id of its wine, or null for none.
    #[serde(default, deserialize_with = "even_if_null", alias = "wine_id")]
    wine: Option<Option<WineId>>,
}

/// Assign a wine to a bottle
#[utoipa::path(patch, path = "/bottles/{id}", tag = "bottles", params(("id" = BottleRef, Path)), request_body = BottleChanges,
    responses((status = 200, description = "The bottle as it now is", body = Bottle)))]
async fn update_bottle(
    staff: RequireStaff,
    State(state): State<AppState>,
    BottleInPath(id): BottleInPath,
    Json(changes): Json<BottleChanges>,
) -> Result<Json<Bottle>> {
    let bottle = match changes.wine {
        Some(wine) => {
            app::wines::set_for_bottle(&state.db, id, wine, &state.assessor, &staff.name).await?
        }
        None => app::bottles::current(&mut *state.db.acquire().await?, id, &state.assessor).await?,
    };
    Ok(Json(bottle))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct VerdictQuery {
    /// Judges the timeline as if it were this time.
    as_of: Option<Timestamp>,
}

#[derive(Serialize, ToSchema)]
struct BottleVerdict {
    epc: Epc,
    #[serde(flatten)]
    judgement: Judgement,
}

/// Judge a bottle
///
/// Reflects everything that has been committed.
#[utoipa::path(get, path = "/bottles/{id}/verdict", tag = "bottles", params(("id" = BottleRef, Path), VerdictQuery),
    responses((status = 200, description = "The verdict and its evidence", body = BottleVerdict)))]
async fn get_verdict(
    _: RequireCheckout,
    State(state): State<AppState>,
    Query(query): Query<VerdictQuery>,
    Path(code): Path<BottleRef>,
) -> Result<Json<BottleVerdict>> {
    let assessment = state.verdicts.assess(code, query.as_of).await?;
    Ok(Json(BottleVerdict {
        judgement: assessment.judge(&state.policies, &state.wording),
        epc: assessment.bottle.epc.clone(),
    }))
}
