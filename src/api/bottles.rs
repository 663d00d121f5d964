//! Bottles and their verdicts.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::{Checkout, Staff};
use super::exports::{WantsCsv, stock_csv};
use super::extract::{Json, Path, Query, TheBottle, present};
use super::{App, Result, Routes};
use crate::domain::exposure::{Judgement, Verdict};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Name, Timestamp, WineId};
use crate::store::bottles::{self, Bottle, BottleRef, BottleStatus, Filter};
use crate::store::{Connection, Cursor, Limit, Page, audit, verdicts, wines};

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
    _: Checkout,
    State(app): State<App>,
    Query(query): Query<BottleQuery>,
    WantsCsv(is_csv): WantsCsv,
) -> Result<Response> {
    let BottleQuery { verdict, zone, lot, status, wine, q, limit, cursor } = query;
    let filter =
        Filter { verdict, zone, lot, status, wine: wine.map(Some), q, ..Filter::default() };
    let mut conn = app.db.acquire().await?;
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
    _: Checkout,
    State(app): State<App>,
    TheBottle(id): TheBottle,
) -> Result<Json<Bottle>> {
    current(&app, &mut *app.db.acquire().await?, id).await
}

/// A bottle with a verdict that reflects everything committed.
pub(super) async fn current(
    app: &App,
    conn: &mut Connection,
    id: BottleId,
) -> Result<Json<Bottle>> {
    let verdict = verdicts::of_bottle(conn, id, &app.policies, None).await?.verdict(&app.policies);
    Ok(Json(Bottle { verdict, ..bottles::get(conn, id).await? }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BottleChanges {
    /// The id of its wine, or null for none.
    #[serde(default, deserialize_with = "present", alias = "wine_id")]
    wine: Option<Option<WineId>>,
}

/// Assign a wine to a bottle
#[utoipa::path(patch, path = "/bottles/{id}", tag = "bottles", params(("id" = BottleRef, Path)), request_body = BottleChanges,
    responses((status = 200, description = "The bottle as it now is", body = Bottle)))]
async fn update_bottle(
    staff: Staff,
    State(app): State<App>,
    TheBottle(id): TheBottle,
    Json(changes): Json<BottleChanges>,
) -> Result<Json<Bottle>> {
    let mut tx = app.db.begin().await?;
    if let Some(wine) = changes.wine {
        let before = bottles::get(&mut tx, id).await?;
        wines::assign(&mut tx, &[id], wine).await?;
        let detail =
            json!({"bottle": before.epc, "wine": wine, "was": before.wine.map(|wine| wine.id)});
        audit::record(&mut tx, &staff.name, "bottle.assign", detail).await?;
    }
    let bottle = current(&app, &mut tx, id).await?;
    tx.commit().await?;
    Ok(bottle)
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
    _: Checkout,
    State(app): State<App>,
    Query(query): Query<VerdictQuery>,
    Path(code): Path<BottleRef>,
) -> Result<Json<BottleVerdict>> {
    let assessment = app.verdicts.ask(code, query.as_of).await?;
    Ok(Json(BottleVerdict {
        judgement: assessment.judge(&app.policies, &app.wording),
        epc: assessment.subject.epc.clone(),
    }))
}
