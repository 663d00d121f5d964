//! Sensors, and mending what they said or failed to say.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::json;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::Staff;
use super::extract::{Json, Path, Query, period, present};
use super::{App, Problem, Result, Routes};
use crate::domain::exposure::Policies;
use crate::domain::units::{
    CorrectionId, Interval, Name, Remark, SensorId, Temperature, Timestamp,
};
use crate::store::bottles::{self, BottleRef};
use crate::store::corrections::{self, Correction, Kind, NewCorrection};
use crate::store::lives::{self, BottleLife};
use crate::store::sensors::{self, Sensor, SensorRef};
use crate::store::{Connection, Cursor, Limit, Page, audit, zones};

/// A sensor that is further out than this is faulty, not miscalibrated.
const LARGEST_OFFSET: Temperature = Temperature::degrees(10);

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_sensors))
        .routes(routes!(update_sensor))
        .routes(routes!(list_corrections, make_correction))
        .routes(routes!(withdraw_correction))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct ForBottle {
    /// Only those that bear on this bottle.
    bottle: Option<BottleRef>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

impl ForBottle {
    async fn subject(
        &self,
        conn: &mut Connection,
        policies: &Policies,
    ) -> Result<Option<BottleLife>> {
        let Some(code) = &self.bottle else { return Ok(None) };
        let id = bottles::require(conn, code).await?;
        Ok(Some(lives::of_bottle(conn, id, policies).await?))
    }
}

/// List sensors
///
/// Without `bottle`, those of zones and lots.
#[utoipa::path(get, path = "/sensors", tag = "corrections", params(ForBottle),
    responses((status = 200, description = "A page of sensors", body = Page<Sensor>)))]
async fn list_sensors(
    _: Staff,
    State(app): State<App>,
    Query(query): Query<ForBottle>,
) -> Result<Json<Page<Sensor>>> {
    let mut conn = app.db.acquire().await?;
    let life = query.subject(&mut conn, &app.policies).await?.map(|subject| subject.life);
    Ok(Json(
        sensors::list(&mut conn, life.as_ref(), query.limit.unwrap_or_default(), query.cursor)
            .await?,
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SensorChanges {
    /// For a thermometer that reports only on change: the longest wait between its samples that
    /// counts as watched, such as `24h`. No more than a policy's `max_gap` of it applies. Null for
    /// the policy's own.
    #[serde(default, deserialize_with = "present")]
    #[schema(value_type = Option<String>)]
    max_interval: Option<Option<Interval>>,
}

/// Give a thermometer a `max_interval` of its own
///
/// Buyers are told of it.
#[utoipa::path(patch, path = "/sensors/{id}", tag = "corrections", params(("id" = SensorId, Path)), request_body = SensorChanges,
    responses((status = 200, description = "The sensor as it now is", body = Sensor)))]
async fn update_sensor(
    staff: Staff,
    State(app): State<App>,
    Path(id): Path<SensorId>,
    Json(changes): Json<SensorChanges>,
) -> Result<Json<Sensor>> {
    let mut tx = app.db.begin().await?;
    let before = sensors::get(&mut tx, id).await?;
    if let Some(longest) = changes.max_interval {
        if longest.is_some() && before.zone.is_none() {
            return Err(Problem::invalid(
                "max_interval",
                "is only for a sensor that measures a zone",
            ));
        }
        sensors::set_max_interval(&mut tx, id, longest.map(Interval::seconds)).await?;
        let detail =
            json!({"sensor": id, "max_interval": longest, "was": before.max_interval_seconds});
        audit::record(&mut tx, &staff.name, "sensor.update", detail).await?;
    }
    let sensor = sensors::get(&mut tx, id).await?;
    tx.commit().await?;
    Ok(Json(sensor))
}

/// List corrections
#[utoipa::path(get, path = "/corrections", tag = "corrections", params(ForBottle),
    responses((status = 200, description = "A page of corrections, newest first", body = Page<Correction>)))]
async fn list_corrections(
    _: Staff,
    State(app): State<App>,
    Query(query): Query<ForBottle>,
) -> Result<Json<Page<Correction>>> {
    let mut conn = app.db.acquire().await?;
    let subject = query.subject(&mut conn, &app.policies).await?;
    let concerning = subject.as_ref().map(|subject| (subject.id, &subject.life));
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
    kind: Kind,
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
    async fn remedy(&self, conn: &mut Connection) -> Result<NewCorrection> {
        if self.kind == Kind::Retire && self.from.or(self.to).is_some() {
            let cause = "a sensor is retired from now; to set earlier samples aside, void them";
            return Err(Problem::invalid(if self.from.is_some() { "from" } else { "to" }, cause));
        }
        if matches!(self.kind, Kind::Void | Kind::Vouch) && self.from.is_none() {
            return Err(Problem::invalid("from", "is needed"));
        }
        if self.kind == Kind::Vouch {
            let to = self.to.ok_or_else(|| Problem::invalid("to", "is needed"))?;
            to.check(Timestamp::now())
                .map_err(|_| Problem::invalid("to", "nobody can vouch for the future"))?;
        }
        Ok(match (self.kind, &self.sensor, self.celsius, &self.bottle, &self.zone) {
            (Kind::Void, Some(sensor), None, None, None) => {
                NewCorrection::Void(sensors::find(conn, sensor).await?)
            }
            (Kind::Offset, Some(_), Some(add), ..)
                if add.hundredths().abs() > LARGEST_OFFSET.hundredths() =>
            {
                return Err(Problem::invalid(
                    "celsius",
                    format!("is over {LARGEST_OFFSET}; void the sensor's samples instead"),
                ));
            }
            (Kind::Offset, Some(sensor), Some(add), None, None) => {
                NewCorrection::Offset(sensors::find(conn, sensor).await?, add)
            }
            (Kind::Vouch, None, None, Some(bottle), None) => {
                NewCorrection::VouchForBottle(bottles::require(conn, bottle).await?)
            }
            (Kind::Vouch, None, None, None, Some(zone)) => {
                NewCorrection::VouchForZone(zones::find(conn, zone).await?.id)
            }
            (Kind::Retire, Some(sensor), None, None, None) => {
                NewCorrection::Retire(sensors::find(conn, sensor).await?)
            }
            (Kind::Void | Kind::Retire, ..) => {
                return Err(Problem::invalid(
                    "sensor",
                    "a void or a retirement needs it, and no `bottle`, `zone` or `celsius`",
                ));
            }
            (Kind::Offset, ..) => {
                return Err(Problem::invalid(
                    "sensor",
                    "an offset needs it and `celsius`, and no `bottle` or `zone`",
                ));
            }
            (Kind::Vouch, ..) => {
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
    staff: Staff,
    State(app): State<App>,
    Json(request): Json<CorrectionRequest>,
) -> Result<(StatusCode, Json<Correction>)> {
    let retired_at = (request.kind == Kind::Retire).then(Timestamp::now);
    let span = period(request.from.or(retired_at.filter(|_| request.to.is_none())), request.to)?;
    let mut tx = app.db.begin().await?;
    let remedy = request.remedy(&mut tx).await?;
    let correction = corrections::make(&mut tx, remedy, span, &request.reason, &staff.name).await?;
    audit::record(&mut tx, &staff.name, "correction.make", json!(correction)).await?;
    tx.commit().await?;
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
    staff: Staff,
    State(app): State<App>,
    Path(id): Path<CorrectionId>,
    Json(Withdrawal { reason }): Json<Withdrawal>,
) -> Result<Json<Correction>> {
    let mut tx = app.db.begin().await?;
    let correction = corrections::withdraw(&mut tx, id, &reason, &staff.name).await?;
    audit::record(&mut tx, &staff.name, "correction.withdraw", json!({"id": id, "reason": reason}))
        .await?;
    tx.commit().await?;
    Ok(Json(correction))
}
