//! Samples and sightings from anything that is not one of our readers.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::Ingest;
use super::extract::Json;
use super::{App, Problem, Result, Routes};
use crate::store::batch::{Batch, Origin, SightingReport, TagRef};
use crate::tag::Epc;
use crate::units::{Implausible, Name, Sample, Temperature, Timestamp};

const MOST_READINGS: usize = 50_000;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(post_readings))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Readings {
    #[schema(max_items = 50_000)]
    readings: Vec<Reading>,
}

/// `epc` with `celsius` is a stopper's sample, and with `zone` a sighting; it may be both.
/// `zone` with `celsius` and no `epc` is a zone's sample.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Reading {
    epc: Option<Epc>,
    zone: Option<Name>,
    /// Which of the zone's thermometers it was. By default, one named as the zone is.
    sensor: Option<Name>,
    at: Timestamp,
    celsius: Option<Temperature>,
}

#[derive(Serialize, ToSchema)]
struct Stored {
    /// How many were stored, counting any that were there already.
    readings: usize,
}

/// Store samples and sightings
///
/// All are stored or none, and the answer comes after the commit. Sending them again changes nothing.
#[utoipa::path(post, path = "/readings", tag = "readings", request_body = Readings,
    responses((status = 200, description = "All are stored", body = Stored)))]
async fn post_readings(
    _: Ingest,
    State(app): State<App>,
    Json(Readings { readings }): Json<Readings>,
) -> Result<Json<Stored>> {
    let count = readings.len();
    if count > MOST_READINGS {
        return Err(Problem::invalid(
            "readings",
            format!("has {count} items, and the limit is {MOST_READINGS}"),
        ));
    }
    to_batch(readings, Timestamp::now())?.record(&app.db, &app.policies).await?;
    Ok(Json(Stored { readings: count }))
}

fn to_batch(readings: Vec<Reading>, now: Timestamp) -> Result<Batch> {
    let (mut samples, mut sightings) = (Vec::<(_, Vec<_>)>::new(), Vec::new());
    for (index, reading) in readings.into_iter().enumerate() {
        reading.check(now).map_err(|(field, cause)| {
            Problem::invalid(format!("readings[{index}]{field}"), cause)
        })?;
        let Reading { epc, zone, sensor, at, celsius } = reading;
        let origin = match (epc.map(|epc| TagRef { epc, tid: None }), zone) {
            (Some(tag), zone) => {
                if zone.is_some() {
                    sightings.push(SightingReport::passing(tag.clone(), at, zone));
                }
                Origin::Tag(tag)
            }
            (None, Some(zone)) => Origin::Thermometer { zone, name: sensor },
            (None, None) => continue,
        };
        let Some(sample) = celsius.map(|temperature| Sample { at, temperature }) else { continue };
        match samples.last_mut() {
            Some((last, own)) if *last == origin => own.push(sample),
            _ => samples.push((origin, vec![sample])),
        }
    }
    Ok(Batch { samples, sightings, ..Batch::default() })
}

impl Reading {
    /// The error is the field at fault, and why.
    fn check(&self, now: Timestamp) -> Result<(), (&'static str, String)> {
        let given = [self.epc.is_some(), self.zone.is_some(), self.celsius.is_some()];
        if given.into_iter().filter(|is_given| *is_given).count() < 2 {
            return Err(("", "needs at least two of `epc`, `zone` and `celsius`".into()));
        }
        if self.epc.is_some() && self.sensor.is_some() {
            return Err((".sensor", "names a zone's thermometer, and cannot go with `epc`".into()));
        }
        if self.epc.as_ref().is_some_and(Epc::is_factory_default) {
            return Err((".epc", "is a chip's factory EPC: the stopper is not encoded".into()));
        }
        let sample =
            Sample { at: self.at, temperature: self.celsius.unwrap_or(Temperature::CELLAR) };
        sample.check(now).map(drop).map_err(|error| match error {
            Implausible::Temperature(_) => (".celsius", error.to_string()),
            Implausible::Future(_) => (".at", error.to_string()),
        })
    }
}
