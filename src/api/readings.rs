//! Samples and sightings from anything that is not one of our readers.

use std::collections::BTreeSet;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::Ingest;
use super::extract::Json;
use super::{AppState, Problem, Result, Routes};
use crate::app::readings::AuditNote;
use crate::domain::access::Role;
use crate::domain::reports::{Batch, Origin, SightingReport, TagRef};
use crate::domain::tag::Epc;
use crate::domain::units::{Implausible, Name, Sample, Seconds, Temperature, Timestamp};

const MOST_READINGS: usize = 50_000;
/// A person who posts a reading that is older than this is changing the past, and is audited.
const BACKDATED_AFTER: Seconds = Seconds::days(1);
/// How many zones, and how many EPCs, one audit entry names.
const MOST_AUDITED_NAMES: usize = 100;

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
/// If staff or an admin post readings that are over a day old, the request gets an entry in the audit trail.
#[utoipa::path(post, path = "/readings", tag = "readings", request_body = Readings,
    responses((status = 200, description = "All are stored", body = Stored)))]
async fn post_readings(
    caller: Ingest,
    State(state): State<AppState>,
    Json(Readings { readings }): Json<Readings>,
) -> Result<Json<Stored>> {
    let count = readings.len();
    if count > MOST_READINGS {
        return Err(Problem::invalid(
            "readings",
            format!("has {count} items, and the limit is {MOST_READINGS}"),
        ));
    }
    let now = Timestamp::now();
    let is_audited = matches!(caller.role, Role::Staff | Role::Admin);
    let detail = if is_audited { describe_backdated(&readings, now) } else { None };
    let note =
        detail.map(|detail| AuditNote { actor: &caller.name, action: "readings.backdate", detail });
    state.recorder.record_with(&to_batch(readings, now)?, note.as_ref()).await?;
    Ok(Json(Stored { readings: count }))
}

/// The audit entry's detail for the readings that are over a day old. `None` if there are none.
fn describe_backdated(readings: &[Reading], now: Timestamp) -> Option<Value> {
    let old: Vec<_> =
        readings.iter().filter(|reading| now - reading.at > BACKDATED_AFTER).collect();
    let earliest = old.iter().map(|reading| reading.at).min()?;
    let latest = old.iter().map(|reading| reading.at).max()?;
    let zones: BTreeSet<_> = old.iter().filter_map(|reading| reading.zone.as_ref()).collect();
    let epcs: BTreeSet<_> = old.iter().filter_map(|reading| reading.epc.as_ref()).collect();
    Some(json!({
        "readings": old.len(),
        "earliest": earliest,
        "latest": latest,
        "zones": Vec::from_iter(zones.iter().take(MOST_AUDITED_NAMES)),
        "zone_count": zones.len(),
        "epcs": Vec::from_iter(epcs.iter().take(MOST_AUDITED_NAMES)),
        "epc_count": epcs.len(),
    }))
}

fn to_batch(readings: Vec<Reading>, now: Timestamp) -> Result<Batch> {
    let mut samples = Vec::<(_, Vec<_>)>::new();
    let mut sightings = Vec::new();
    for (index, reading) in readings.into_iter().enumerate() {
        reading.check(now).map_err(|(field, cause)| {
            Problem::invalid(format!("readings[{index}]{field}"), cause)
        })?;
        let Reading { epc, zone, sensor, at, celsius } = reading;
        let origin = match (epc.map(|epc| TagRef { epc, tid: None }), zone) {
            (Some(tag), zone) => {
                if zone.is_some() {
                    sightings.push(SightingReport::external(tag.clone(), at, zone));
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reading_is_backdated_once_it_is_over_a_day_old() {
        let at = Timestamp::from_unix(1_000_000);
        let zone = "cellar".parse().ok();
        let readings = [Reading { epc: None, zone, sensor: None, at, celsius: None }];
        assert!(describe_backdated(&readings, at + Seconds(86_400)).is_none());
        assert!(describe_backdated(&readings, at + Seconds(86_401)).is_some());
    }
}
