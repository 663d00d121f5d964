//! Routes that list sensors, and set the longest wait between one sensor's samples.

use axum::extract::State;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Path, Query, even_if_null};
use super::{AppState, Result, Routes};
use crate::app::{self, evidence};
use crate::domain::bottles::BottleRef;
use crate::domain::exposure::Policies;
use crate::domain::units::{Interval, SensorId};
use crate::domain::verdicts::assessment::BottleEvidence;
use crate::store::sensors::{self, Sensor};
use crate::store::{Connection, Cursor, Limit, Page, bottles};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_sensors)).routes(routes!(update_sensor))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct BottleScopedQuery {
    /// Only those that bear on this bottle.
    bottle: Option<BottleRef>,
    /// 100 by default.
    pub limit: Option<Limit>,
    pub cursor: Option<Cursor>,
}

impl BottleScopedQuery {
    /// The evidence of the bottle that the query names, if it names one.
    pub async fn load_bottle(
        &self,
        conn: &mut Connection,
        policies: &Policies,
    ) -> Result<Option<BottleEvidence>> {
        let Some(code) = &self.bottle else { return Ok(None) };
        let id = bottles::require(conn, code).await?;
        Ok(Some(evidence::of_bottle(conn, id, policies).await?))
    }
}

/// List sensors
///
/// Without `bottle`, those of zones and lots.
#[utoipa::path(get, path = "/sensors", tag = "corrections", params(BottleScopedQuery),
    responses((status = 200, description = "A page of sensors", body = Page<Sensor>)))]
async fn list_sensors(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(query): Query<BottleScopedQuery>,
) -> Result<Json<Page<Sensor>>> {
    let mut conn = state.db.acquire().await?;
    let evidence =
        query.load_bottle(&mut conn, &state.policies).await?.map(|bottle| bottle.evidence);
    Ok(Json(
        sensors::list(&mut conn, evidence.as_ref(), query.limit.unwrap_or_default(), query.cursor)
            .await?,
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SensorChanges {
    /// For a thermometer that reports only on change: the longest wait between its samples that
    /// counts as watched, such as `24h`. No more than a policy's `max_gap` of it applies. Null for
    /// the policy's own.
    #[serde(default, deserialize_with = "even_if_null")]
    #[schema(value_type = Option<String>)]
    max_interval: Option<Option<Interval>>,
}

/// Give a thermometer a `max_interval` of its own
///
/// Buyers are told of it.
#[utoipa::path(patch, path = "/sensors/{id}", tag = "corrections", params(("id" = SensorId, Path)), request_body = SensorChanges,
    responses((status = 200, description = "The sensor as it now is", body = Sensor)))]
async fn update_sensor(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<SensorId>,
    Json(changes): Json<SensorChanges>,
) -> Result<Json<Sensor>> {
    let sensor = match changes.max_interval {
        Some(max_interval) => {
            app::corrections::set_max_interval(
                &state.db,
                &state.assessor,
                id,
                max_interval,
                &staff.name,
            )
            .await?
        }
        None => sensors::get(&mut *state.db.acquire().await?, id).await?,
    };
    Ok(Json(sensor))
}
