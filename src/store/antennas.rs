//! When each antenna was working, which decides whether its silence about a bottle means anything.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::types::column;
use super::{Connection, Result};
use crate::domain::tag::Antenna;
use crate::domain::units::{AntennaId, Name, Period, Seconds, Timestamp};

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

/// What the database knows of an antenna.
#[derive(Debug, Clone, Copy, sqlx::FromRow)]
pub(super) struct Stored {
    pub id: AntennaId,
    down_since: Option<Timestamp>,
    working_since: Option<Timestamp>,
}

#[derive(sqlx::FromRow)]
struct Row {
    reader: String,
    port: i32,
    #[sqlx(flatten)]
    stored: Stored,
}

impl Stored {
    /// The time in which it did not work, if that had ended at most `within` before it heard
    /// something `at`.
    pub fn outage_before(self, at: Timestamp, within: Seconds) -> Option<Period> {
        let outage = Period { from: self.down_since?, to: self.working_since?.min(at) };
        (outage.from < outage.to && at - outage.to <= within).then_some(outage)
    }
}

/// Stores the newest report for each of `ports`.
pub(super) async fn report(
    conn: &mut Connection,
    reports: &[AntennaReport],
    ports: &[&Port],
) -> Result<HashMap<Port, Stored>> {
    if ports.is_empty() {
        return Ok(HashMap::new());
    }
    let newest: HashMap<_, _> = reports.iter().map(|report| (&report.port, report)).collect();
    let runs =
        column(ports, |port| newest.get(port).map_or([None; 2], |r| [Some(r.working), r.hearing]));
    let rows: Vec<Row> = sqlx::query_as(
        "INSERT INTO antennas AS a (reader, port, working_since, working_at, hearing_since, hearing_at, zone_id)
         SELECT reader, port, working_since, working_at, hearing_since, hearing_at, zones.id
         FROM unnest($1::text[], $2::int[], $3::timestamptz[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[], $7::text[])
             AS n (reader, port, working_since, working_at, hearing_since, hearing_at, name)
         LEFT JOIN zones USING (name) ORDER BY reader, port
         ON CONFLICT (reader, port) DO UPDATE SET
             zone_id = CASE WHEN excluded.working_at IS NULL THEN a.zone_id ELSE excluded.zone_id END,
             down_since = CASE WHEN excluded.working_since > a.working_at THEN a.working_at ELSE a.down_since END,
             working_since = greatest(a.working_since, excluded.working_since),
             working_at = greatest(a.working_at, excluded.working_at),
             hearing_since = greatest(a.hearing_since, excluded.hearing_since),
             hearing_at = greatest(a.hearing_at, excluded.hearing_at)
         RETURNING *",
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
    let keyed =
        |Row { reader, port, stored }| (Port { reader, antenna: Antenna(port as u16) }, stored);
    Ok(rows.into_iter().map(keyed).collect())
}
