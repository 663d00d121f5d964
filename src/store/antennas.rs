//! When each antenna was working, which decides whether its silence about a bottle means anything.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::types::column;
use super::{Connection, Result};
use crate::tag::Antenna;
use crate::units::{AntennaId, Name, Timestamp};

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Port {
    pub reader: String,
    pub antenna: Antenna,
}

/// The first and the latest of an unbroken run of polls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub since: Timestamp,
    pub at: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AntennaReport {
    pub port: Port,
    pub zone: Option<Name>,
    pub working: Run,
    /// The polls in which it heard any tag at all.
    pub hearing: Option<Run>,
}

/// Stores the newest report for each of `ports`, and returns their ids.
pub(super) async fn report(
    conn: &mut Connection,
    reports: &[AntennaReport],
    ports: &[&Port],
) -> Result<HashMap<Port, AntennaId>> {
    if ports.is_empty() {
        return Ok(HashMap::new());
    }
    let newest: HashMap<_, _> = reports.iter().map(|report| (&report.port, report)).collect();
    let runs =
        column(ports, |port| newest.get(port).map_or([None; 2], |r| [Some(r.working), r.hearing]));
    let rows: Vec<(String, i32, AntennaId)> = sqlx::query_as(
        "INSERT INTO antennas AS a (reader, port, working_since, working_at, hearing_since, hearing_at, zone_id)
         SELECT reader, port, working_since, working_at, hearing_since, hearing_at, zones.id
         FROM unnest($1::text[], $2::int[], $3::timestamptz[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[], $7::text[])
             AS n (reader, port, working_since, working_at, hearing_since, hearing_at, name)
         LEFT JOIN zones USING (name) ORDER BY reader, port
         ON CONFLICT (reader, port) DO UPDATE SET
             zone_id = CASE WHEN excluded.working_at IS NULL THEN a.zone_id ELSE excluded.zone_id END,
             working_since = greatest(a.working_since, excluded.working_since),
             working_at = greatest(a.working_at, excluded.working_at),
             hearing_since = greatest(a.hearing_since, excluded.hearing_since),
             hearing_at = greatest(a.hearing_at, excluded.hearing_at)
         RETURNING reader, port, id",
    )
    .bind(column(ports, |port| port.reader.as_str()))
    .bind(column(ports, |port| i32::from(port.antenna.0)))
    .bind(column(&runs, |[working, _]| working.map(|run| run.since)))
    .bind(column(&runs, |[working, _]| working.map(|run| run.at)))
    .bind(column(&runs, |[_, hearing]| hearing.map(|run| run.since)))
    .bind(column(&runs, |[_, hearing]| hearing.map(|run| run.at)))
    .bind(column(ports, |port| newest.get(port).and_then(|report| report.zone.as_ref())))
    .fetch_all(conn)
    .await?;
    let keyed = |(reader, port, id)| (Port { reader, antenna: Antenna(port as u16) }, id);
    Ok(rows.into_iter().map(keyed).collect())
}
