//! When each antenna was working, which decides whether its silence about a bottle means anything.

use std::collections::HashMap;

use super::types::column;
use super::{Connection, Result, Transaction};
use crate::domain::reports::{AntennaReport, Port, Run};
use crate::domain::tag::Antenna;
use crate::domain::whereabouts::antenna::{
    AntennaActivity, AntennaOutage, MIN_BOTTLES_TO_DOUBT_SILENCE,
};

/// Stores the newest report for each of `ports`, and returns each one's latest outage.
pub async fn save(
    tx: &mut Transaction<'_>,
    reports: &[AntennaReport],
    ports: &[&Port],
) -> Result<HashMap<Port, AntennaOutage>> {
    if ports.is_empty() {
        return Ok(HashMap::new());
    }
    let by_port: HashMap<_, _> = reports.iter().map(|report| (&report.port, report)).collect();
    let newest = column(ports, |port| by_port.get(port).copied());
    let working = column(&newest, |report| report.map(|report| report.working));
    let hearing = column(&newest, |report| report.and_then(|report| report.hearing));
    let rows = sqlx::query!(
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
         RETURNING id, reader, port, down_since, working_since",
        column(ports, |port| port.reader.as_str()) as _,
        &column(ports, |port| i32::from(port.antenna.0)),
        column(&working, |run| run.map(|run| run.since)) as _,
        column(&working, |run| run.map(|run| run.at)) as _,
        column(&hearing, |run| run.map(|run| run.since)) as _,
        column(&hearing, |run| run.map(|run| run.at)) as _,
        column(&newest, |report| report.and_then(|report| report.zone.as_ref())) as _,
    )
    .fetch_all(&mut **tx)
    .await?;
    let outages = rows.into_iter().map(|row| {
        let port = Port { reader: row.reader, antenna: Antenna(row.port as u16) };
        let outage = AntennaOutage {
            id: row.id,
            down_since: row.down_since,
            working_since: row.working_since,
        };
        (port, outage)
    });
    Ok(outages.collect())
}

/// Every antenna's latest runs of polls.
pub async fn activity(conn: &mut Connection) -> Result<Vec<AntennaActivity>> {
    let query = sqlx::query!(
        r#"SELECT id, working_since, working_at, hearing_since, hearing_at,
             (SELECT count(*) FROM (SELECT FROM stays WHERE antenna_id = a.id AND is_open LIMIT $1) first_few) AS "bottles!"
         FROM antennas a"#,
        MIN_BOTTLES_TO_DOUBT_SILENCE,
    );
    let run = |since: Option<_>, at| since.zip(at).map(|(since, at)| Run { since, at });
    let antennas = query.fetch_all(conn).await?.into_iter().map(|row| AntennaActivity {
        id: row.id,
        working: run(row.working_since, row.working_at),
        hearing: run(row.hearing_since, row.hearing_at),
        bottles: row.bottles,
    });
    Ok(antennas.collect())
}
