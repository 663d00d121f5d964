//! Routes that make, list and withdraw corrections: voiding samples, calibrating or retiring a
//! sensor, and vouching for a gap.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Path, Query, period};
use super::sensors::BottleScopedQuery;
use super::{AppState, Problem, Result, Routes};
use crate::app;
use crate::domain::bottles::BottleRef;
use crate::domain::corrections::{CorrectionKind, MAX_OFFSET, NewCorrection};
use crate::domain::units::{CorrectionId, Name, Remark, Temperature, Timestamp};
use crate::store::corrections::{self, Correction};
use crate::store::sensors::{self, SensorRef};
use crate::store::{Connection, Page, bottles, zones};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_corrections, make_correction))
        .routes(routes!(withdraw_correction))
}

/// List corrections
#[utoipa::path(get, path = "/corrections", tag = "corrections", params(BottleScopedQuery),
    responses((status = 200, description = "A page of corrections, newest first", body = Page<Correction>)))]
async fn list_corrections(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(query): Query<BottleScopedQuery>,
) -> Result<Json<Page<Correction>>> {
    let mut conn = state.db.acquire().await?;
    let bottle = query.load_bottle(&mut conn, &state.policies).await?;
    let concerning = bottle.as_ref().map(|bottle| (bottle.id, &bottle.evidence));
    Ok(Json(
        corrections::list(&mut conn, concerning, query.limit.unwrap_or_default(), query.cursor)
            .await?,
    ))
}

/// A `void` takes `sensor` and `from`. An `offset` takes `sensor` and `celsius`. A `vouch` takes
/// `from`, `to`, and one of `bottle` and `zone`. A `retire` takes only `sensor`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CorrectionRequest {
    kind: CorrectionKind,
    sensor: Option<SensorRef>,
    bottle: Option<BottleRef>,
    zone: Option<Name>,
    /// Added to each sample; at most 10 either way.
    celsius: Option<Temperature>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
    reason: Remark,
}

impl CorrectionRequest {
    /// Checks that the fields fit the `kind`, and looks up the sensor, bottle or zone.
    async fn resolve(&self, conn: &mut Connection) -> Result<NewCorrection> {
        if self.kind == CorrectionKind::Retire && self.from.or(self.to).is_some() {
            let cause = "a sensor is retired from now; to set earlier samples aside, void them";
            return Err(Problem::invalid(if self.from.is_some() { "from" } else { "to" }, cause));
        }
        if matches!(self.kind, CorrectionKind::Void | CorrectionKind::Vouch) && self.from.is_none()
        {
            return Err(Problem::invalid("from", "is needed"));
        }
        if self.kind == CorrectionKind::Vouch {
            let to = self.to.ok_or_else(|| Problem::invalid("to", "is needed"))?;
            to.check(Timestamp::now())
                .map_err(|_| Problem::invalid("to", "nobody can vouch for the future"))?;
        }
        Ok(match (self.kind, &self.sensor, self.celsius, &self.bottle, &self.zone) {
            (CorrectionKind::Void, Some(sensor), None, None, None) => {
                NewCorrection::Void(sensors::find(conn, sensor).await?)
            }
            (CorrectionKind::Offset, Some(_), Some(add), ..)
                if add.hundredths().abs() > MAX_OFFSET.hundredths() =>
            {
                return Err(Problem::invalid(
                    "celsius",
                    format!("is over {MAX_OFFSET}; void the sensor's samples instead"),
                ));
            }
            (CorrectionKind::Offset, Some(sensor), Some(add), None, None) => {
                NewCorrection::Offset(sensors::find(conn, sensor).await?, add)
            }
            (CorrectionKind::Vouch, None, None, Some(bottle), None) => {
                NewCorrection::VouchForBottle(bottles::require(conn, bottle).await?)
            }
            (CorrectionKind::Vouch, None, None, None, Some(zone)) => {
                NewCorrection::VouchForZone(zones::find(conn, zone).await?.id)
            }
            (CorrectionKind::Retire, Some(sensor), None, None, None) => {
                NewCorrection::Retire(sensors::find(conn, sensor).await?)
            }
            (CorrectionKind::Void | CorrectionKind::Retire, ..) => {
                return Err(Problem::invalid(
                    "sensor",
                    "a void or a retirement needs it, and no `bottle`, `zone` or `celsius`",
                ));
            }
            (CorrectionKind::Offset, ..) => {
                return Err(Problem::invalid(
                    "sensor",
                    "an offset needs it and `celsius`, and no `bottle` or `zone`",
                ));
            }
            (CorrectionKind::Vouch, ..) => {
                return Err(Problem::invalid(
                    "bottle",
                    "a vouch needs it or `zone`, and no `sensor` or `celsius`",
                ));
            }
        })
    }
}

/// Void samples, calibrate or retire a sensor, or vouch for a gap
///
/// Every verdict that it touches changes with it. No sample is erased.
#[utoipa::path(post, path = "/corrections", tag = "corrections", request_body = CorrectionRequest,
    responses((status = 201, description = "The correction", body = Correction)))]
async fn make_correction(
    staff: RequireStaff,
    State(state): State<AppState>,
    Json(request): Json<CorrectionRequest>,
) -> Result<(StatusCode, Json<Correction>)> {
    let retired_at = (request.kind == CorrectionKind::Retire).then(Timestamp::now);
    let span = period(request.from.or(retired_at.filter(|_| request.to.is_none())), request.to)?;
    let new = request.resolve(&mut *state.db.acquire().await?).await?;
    let correction =
        app::corrections::make(&state.db, &state.assessor, new, span, &request.reason, &staff.name)
            .await?;
    Ok((StatusCode::CREATED, Json(correction)))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Withdrawal {
    pub reason: Remark,
}

/// Withdraw a correction
#[utoipa::path(post, path = "/corrections/{id}/withdraw", tag = "corrections", params(("id" = CorrectionId, Path)), request_body = Withdrawal,
    responses((status = 200, description = "It no longer applies", body = Correction)))]
async fn withdraw_correction(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<CorrectionId>,
    Json(Withdrawal { reason }): Json<Withdrawal>,
) -> Result<Json<Correction>> {
    Ok(Json(
        app::corrections::withdraw(&state.db, &state.assessor, id, &reason, &staff.name).await?,
    ))
}
