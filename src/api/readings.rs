//! `POST /readings`: samples and sightings from anything that is not one of our readers.

use std::collections::BTreeSet;

use axum::extract::State;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireIngest;
use super::extract::Json;
use super::{AppState, Problem, Result, Routes};
use crate::app::readings::AuditNote;
use crate::domain::access::Role;
use crate::domain::readings::{InvalidReading, Reading, to_batch};
use crate::domain::units::{Seconds, Timestamp};
use crate::store;

const MAX_READINGS: usize = 50_000;
/// A person who posts a reading that is older than this is changing the past, and is audited.
const MAX_UNAUDITED_AGE: Seconds = Seconds::days(1);
/// How many zones, and how many EPCs, one audit entry names.
const MAX_AUDITED_NAMES: usize = 100;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(post_readings))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Readings {
    #[schema(max_items = 50_000)]
    readings: Vec<Reading>,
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
    caller: RequireIngest,
    State(state): State<AppState>,
    Json(Readings { readings }): Json<Readings>,
) -> Result<Json<Stored>> {
    let count = readings.len();
    if count > MAX_READINGS {
        return Err(Problem::invalid(
            "readings",
            format!("has {count} items, and the limit is {MAX_READINGS}"),
        ));
    }
    let now = Timestamp::now();
    let is_audited = matches!(caller.role, Role::Staff | Role::Admin);
    let detail = if is_audited { describe_backdated(&readings, now) } else { None };
    let note =
        detail.map(|detail| AuditNote { actor: &caller.name, action: "readings.backdate", detail });
    // While our clock is behind, a reading that seems to be from the future may be true.
    let refusal = |invalid| match state.clock.now() {
        Ok(_) => to_problem(invalid),
        Err(behind) => store::Error::from(behind).into(),
    };
    let batch = to_batch(readings, now).map_err(refusal)?;
    // Not through the spool, because the answer promises that the readings are committed.
    state.recorder.record_with(&batch, note.as_ref()).await?;
    Ok(Json(Stored { readings: count }))
}

/// The audit entry's detail for the readings that are over a day old. `None` if there are none.
fn describe_backdated(readings: &[Reading], now: Timestamp) -> Option<Value> {
    let old: Vec<_> =
        readings.iter().filter(|reading| now - reading.at > MAX_UNAUDITED_AGE).collect();
    let earliest = old.iter().map(|reading| reading.at).min()?;
    let latest = old.iter().map(|reading| reading.at).max()?;
    let zones: BTreeSet<_> = old.iter().filter_map(|reading| reading.zone.as_ref()).collect();
    let epcs: BTreeSet<_> = old.iter().filter_map(|reading| reading.epc.as_ref()).collect();
    Some(json!({
        "readings": old.len(),
        "earliest": earliest,
        "latest": latest,
        "zones": Vec::from_iter(zones.iter().take(MAX_AUDITED_NAMES)),
        "zone_count": zones.len(),
        "epcs": Vec::from_iter(epcs.iter().take(MAX_AUDITED_NAMES)),
        "epc_count": epcs.len(),
    }))
}

fn to_problem(InvalidReading { index, error }: InvalidReading) -> Problem {
    let path = match error.field() {
        Some(field) => format!("readings[{index}].{field}"),
        None => format!("readings[{index}]"),
    };
    Problem::invalid(path, error.to_string())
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
