//! Routes that list the temperature samples of a bottle or a zone, as JSON pages or as CSV.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::{RequireCheckout, RequireStaff};
use super::exports::{WantsCsv, history_csv};
use super::extract::{BottleInPath, Json, Path, Query, period};
use super::{AppState, Result, Routes};
use crate::app::evidence;
use crate::app::timelines::TimelineParts;
use crate::domain::bottles::BottleRef;
use crate::domain::exposure::{Evidence, Policy, Source, TimelinePoint};
use crate::domain::units::{Name, Period, SensorId, Temperature, Timestamp};
use crate::store::{Connection, Cursor, Limit, Page, zones};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_bottle_history)).routes(routes!(get_zone_history))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct HistoryQuery {
    /// Included.
    from: Option<Timestamp>,
    /// Not included.
    to: Option<Timestamp>,
    /// Whether to list the samples of zones in which the bottle may have been, too.
    #[serde(default)]
    suspects: bool,
    /// 10,000 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

#[derive(Serialize, ToSchema)]
struct HistoryItem {
    at: Timestamp,
    /// With any calibration offset applied.
    celsius: Temperature,
    source: Source,
    /// A tag's EPC, a thermometer's name, or an import's.
    sensor: String,
    sensor_id: SensorId,
    /// Whether it counts only as possible harm.
    suspect: bool,
}

/// Get a bottle's timeline
///
/// Its stopper's, lots' and zones' samples together, oldest first. With `Accept: text/csv`, all of them
/// as one file.
#[utoipa::path(get, path = "/bottles/{id}/history", tag = "bottles", params(("id" = BottleRef, Path), HistoryQuery),
    responses((status = 200, description = "A page of samples", content((Page<HistoryItem> = "application/json"), (String = "text/csv")))))]
async fn get_bottle_history(
    _: RequireCheckout,
    State(state): State<AppState>,
    Query(query): Query<HistoryQuery>,
    csv: WantsCsv,
    BottleInPath(id): BottleInPath,
) -> Result<Response> {
    let mut conn = state.db.acquire().await?;
    let bottle = evidence::of_bottle(&mut conn, id, &state.policies).await?;
    let policy = bottle.policy(&state.policies).1.clone();
    history(&mut conn, &state, bottle.evidence, policy, query, csv).await
}

/// Get a zone's timeline
#[utoipa::path(get, path = "/zones/{name}/history", tag = "zones", params(("name" = Name, Path), HistoryQuery),
    responses((status = 200, description = "A page of samples, oldest first", content((Page<HistoryItem> = "application/json"), (String = "text/csv")))))]
async fn get_zone_history(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(query): Query<HistoryQuery>,
    csv: WantsCsv,
    Path(name): Path<Name>,
) -> Result<Response> {
    let mut conn = state.db.acquire().await?;
    let zone = zones::find(&mut conn, &name).await?;
    let evidence = evidence::of_zone(&mut conn, zone.id).await?;
    history(&mut conn, &state, evidence, state.policies.default_policy().clone(), query, csv).await
}

async fn history(
    conn: &mut Connection,
    state: &AppState,
    evidence: Evidence,
    policy: Policy,
    query: HistoryQuery,
    WantsCsv(is_csv): WantsCsv,
) -> Result<Response> {
    let requested = period(query.from, query.to)?;
    let limit = query.limit.unwrap_or(Limit::MAX);
    let cursor = query.cursor.filter(|_| !is_csv);
    let from = requested.from.max(Timestamp::from_unix(cursor.unwrap_or_default().0));
    let mut parts =
        TimelineParts::new(conn, evidence, policy, Period { from, ..requested }).await?;
    if is_csv {
        return Ok(history_csv(state.db.clone(), parts, query.suspects));
    }
    let mut items = Vec::new();
    while items.len() <= limit.get()
        && let Some(timeline) = parts.next(conn).await?
    {
        let names = parts.sensor_names();
        let item = |(point, suspect): (&TimelinePoint, bool)| HistoryItem {
            at: point.at,
            celsius: point.temperature,
            source: point.place.source(),
            sensor: names[&point.sensor].to_owned(),
            sensor_id: point.sensor,
            suspect,
        };
        let after_cursor = (timeline.listed(query.suspects).into_iter())
            .filter(|(point, _)| Some(Cursor(point.at.unix(), point.sensor.0)) > cursor);
        items.extend(after_cursor.take(limit.get() + 1 - items.len()).map(item));
    }
    Ok(Json(Page::new(items, limit, |item| Cursor(item.at.unix(), item.sensor_id.0)))
        .into_response())
}
