//! Exports: the CSV answers of the stock and history routes, and the route that gives a bottle's
//! record as GS1 EPCIS.

use std::convert::Infallible;

use axum::body::Body;
use axum::extract::{FromRequestParts, State};
use axum::http::header;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::Value;
use utoipa_axum::routes;

use super::auth::RequireCheckout;
use super::extract::{BottleInPath, Json};
use super::{AppState, Result, Routes};
use crate::app::timelines::TimelineParts;
use crate::domain::bottles::{BottleRef, BottleStatus};
use crate::domain::units::Period;
use crate::formats::epcis::{self, DailyTemperatures, EpcisInput, Exit};
use crate::formats::export::{self, StockRow};
use crate::store::bottles::{self, BottleFilter};
use crate::store::{self, Connection, Db, sales, stays, wines};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_epcis))
}

/// Whether the request's `Accept` names CSV, and not JSON before it.
#[derive(Debug, Clone, Copy)]
pub struct WantsCsv(pub bool);

impl<S: Sync> FromRequestParts<S> for WantsCsv {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let accept = parts.headers.get(header::ACCEPT).and_then(|value| value.to_str().ok());
        let accept = accept.unwrap_or_default().to_ascii_lowercase();
        let first = accept.split(',').find(|kind| kind.contains("/csv") || kind.contains("json"));
        Ok(Self(first.is_some_and(|kind| kind.contains("text/csv"))))
    }
}

fn csv_file(name: &str, body: impl IntoResponse) -> Response {
    let disposition = format!("attachment; filename=\"{name}.csv\"");
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, &disposition),
    ];
    (headers, body).into_response()
}

/// A CSV file of every bottle that passes the filter.
pub async fn stock_csv(conn: &mut Connection, filter: &BottleFilter) -> Result<Response> {
    let ids = bottles::ids(conn, filter).await?;
    let bottles = bottles::get_all(conn, &ids).await?;
    let wines = wines::all(conn).await?;
    let rows = bottles.iter().map(|bottle| StockRow {
        epc: &bottle.epc,
        wine: bottle.wine.as_ref().and_then(|wine| wines.get(&wine.id)),
        zone: bottle.zone.as_deref(),
        status: bottle.status.to_string(),
        last_seen: bottle.last_seen,
        verdict: bottle.verdict,
    });
    Ok(csv_file("stock", tokio::task::block_in_place(|| export::stock_csv(rows))))
}

/// A CSV file of a timeline, which is read part by part as the client takes it. If a part cannot be
/// read, the response is cut off, so that the client does not take the file for complete.
///
/// With `all_suspects` it has every suspect, and a column that marks them.
pub fn history_csv(db: Db, parts: TimelineParts, all_suspects: bool) -> Response {
    let rows = stream::try_unfold((db, parts), move |(db, mut parts)| async move {
        let Some(timeline) = parts.next(&mut *db.acquire().await?).await? else { return Ok(None) };
        let names = parts.sensor_names();
        let rows = timeline.listed(all_suspects).into_iter().map(|(point, is_suspect)| {
            ((point.sample(), point.place.source(), names[&point.sensor]), is_suspect)
        });
        let text = tokio::task::block_in_place(|| export::history_rows(rows, all_suspects));
        store::Result::Ok(Some((text, (db, parts))))
    });
    let header = stream::iter([Ok(export::history_header(all_suspects))]);
    let logged = rows.inspect_err(|error| store::log_failure(error, "cannot export a history"));
    csv_file("history", Body::from_stream(header.chain(logged)))
}

/// Get a bottle's life as GS1 EPCIS 2.0
///
/// Its movements, each day's lowest, mean and highest temperature by sensor, and its verdict.
#[utoipa::path(get, path = "/bottles/{id}/epcis", tag = "bottles", params(("id" = BottleRef, Path)),
    responses((status = 200, description = "An EPCIS document", body = Object)))]
async fn get_epcis(
    _: RequireCheckout,
    State(state): State<AppState>,
    BottleInPath(id): BottleInPath,
) -> Result<Json<Value>> {
    let mut conn = state.db.acquire().await?;
    let bottle = bottles::get(&mut conn, id).await?;
    let assessment = state.assessor.of_bottle(&mut conn, id, None).await?;
    let (_, policy) = assessment.bottle.policy(&state.policies);
    let evidence = assessment.bottle.evidence.clone();
    let mut parts = TimelineParts::new(&mut conn, evidence, policy.clone(), Period::ALWAYS).await?;
    let mut temperatures = DailyTemperatures::default();
    while let Some(part) = parts.next(&mut conn).await? {
        temperatures.add(&Vec::from_iter(part.listed(false).into_iter().map(|(point, _)| *point)));
    }
    let stays: Vec<_> = (stays::list(&mut conn, id).await?.into_iter())
        .map(|stay| {
            (stay.zone, Period::between(Some(stay.from), stay.to.filter(|_| !stay.is_current)))
        })
        .collect();
    let mut exits = sales::absences(&mut conn, id).await?;
    let is_sold = bottle.status == BottleStatus::Sold;
    exits.extend(bottle.left_at.map(|at| (Period::between(Some(at), None), is_sold)));
    let exit = |(away, is_sale)| (if is_sale { Exit::Sold } else { Exit::Removed }, away);
    let input = EpcisInput {
        epc: &bottle.epc,
        stays: &stays,
        exits: &Vec::from_iter(exits.into_iter().map(exit)),
        judgement: &assessment.judge(&state.policies, &state.wording),
    };
    Ok(Json(tokio::task::block_in_place(|| epcis::document(&input, temperatures))))
}
