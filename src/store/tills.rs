//! What lies on each till's antenna, and what its reader found out about it.

use serde::{Deserialize, Serialize};
use sqlx::types::Json;

use super::events::{self, Event, Kind};
use super::tags::ChipSeen;
use super::zones::Zones;
use super::{Connection, Result};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{Name, Timestamp, ZoneId};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TillReport {
    pub zone: Name,
    pub reader: String,
    /// Those heard in the reader's last two polls, in order.
    pub epcs: Vec<Epc>,
    /// One for each of `epcs`, except in a report that an earlier release spooled.
    #[serde(default)]
    pub findings: Vec<Finding>,
    pub at: Timestamp,
    /// With no newer report by then, the reader is taken to have stopped.
    pub valid_until: Timestamp,
}

/// How far a till's reader has got with one tag, as of the last poll that heard it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Finding {
    pub epc: Epc,
    /// The chip that answered, if its TID was read during this visit.
    pub tid: Option<Tid>,
    /// The reader can read tags' memory, but its latest attempt at this TID failed.
    pub is_tid_unreadable: bool,
    /// It has yet to try the TID, the first measurement, or the rest of the log.
    pub is_pending: bool,
    /// False for a tag that only the poll before heard.
    pub is_in_last_poll: bool,
}

impl TillReport {
    /// The chips that were on the till at the time of the report.
    pub(super) fn confirmed_chips(&self) -> impl Iterator<Item = ChipSeen<'_>> {
        let present = self.findings.iter().filter(|finding| finding.is_in_last_poll);
        present.filter_map(|finding| {
            Some(ChipSeen { epc: &finding.epc, tid: finding.tid.as_ref()?, at: self.at })
        })
    }
}

pub(super) async fn report(
    conn: &mut Connection,
    reports: &[TillReport],
    zones: &Zones,
) -> Result<()> {
    for till in reports {
        let has_changed = sqlx::query_scalar(
            "WITH before AS (SELECT epcs, findings FROM till_tags WHERE zone_id = $1 AND reader = $2 AND valid_until >= now())
             INSERT INTO till_tags AS t (zone_id, reader, epcs, heard_at, valid_until, findings) VALUES ($1, $2, $3, $4, $5, $6)
             ON CONFLICT (zone_id, reader) DO UPDATE SET epcs = $3, heard_at = $4, valid_until = $5, findings = $6
                 WHERE t.heard_at <= $4
             RETURNING NOT EXISTS (SELECT FROM before b WHERE b.epcs = $3 AND b.findings = $6)",
        )
        .bind(zones[&till.zone].id)
        .bind(&till.reader)
        .bind(&till.epcs)
        .bind(till.at)
        .bind(till.valid_until)
        .bind(Json(&till.findings))
        .fetch_optional(&mut *conn)
        .await?;
        if has_changed == Some(true) {
            events::publish(conn, Event::about(Kind::Till, till.epcs.clone()).at(&till.zone))
                .await?;
        }
    }
    Ok(())
}

/// The stoppers on a till's antenna, or `None` if no reader is listening there.
pub async fn contents(conn: &mut Connection, zone: ZoneId) -> Result<Option<Vec<Epc>>> {
    let query = sqlx::query_scalar(
        "WITH live AS (SELECT epcs FROM till_tags WHERE zone_id = $1 AND valid_until >= now())
         SELECT ARRAY(
             SELECT DISTINCT heard FROM live, unnest(epcs) AS heard
             WHERE NOT EXISTS (SELECT FROM sensors WHERE epc = heard AND bottle_id IS NULL) ORDER BY heard
         )
         WHERE EXISTS (SELECT FROM live)",
    );
    Ok(query.bind(zone).fetch_optional(conn).await?)
}

/// What the readers that are listening have found, at every till.
pub(super) async fn findings(conn: &mut Connection) -> Result<Vec<Finding>> {
    let query = sqlx::query_scalar("SELECT findings FROM till_tags WHERE valid_until >= now()");
    let by_reader: Vec<Json<Vec<Finding>>> = query.fetch_all(conn).await?;
    Ok(by_reader.into_iter().flat_map(|Json(findings)| findings).collect())
}
