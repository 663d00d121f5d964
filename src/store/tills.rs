//! What lies on each till's antenna.

use serde::{Deserialize, Serialize};

use super::events::{self, Event, Kind};
use super::zones::Zones;
use super::{Connection, Result};
use crate::tag::Epc;
use crate::units::{Name, Timestamp, ZoneId};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TillReport {
    pub zone: Name,
    pub reader: String,
    /// Those heard in the reader's last two polls, in order.
    pub epcs: Vec<Epc>,
    pub at: Timestamp,
    /// With no newer report by then, the reader is taken to have stopped.
    pub valid_until: Timestamp,
}

pub(super) async fn report(
    conn: &mut Connection,
    reports: &[TillReport],
    zones: &Zones,
) -> Result<()> {
    for till in reports {
        let has_changed = sqlx::query_scalar(
            "WITH before AS (SELECT epcs FROM till_tags WHERE zone_id = $1 AND reader = $2 AND valid_until >= now())
             INSERT INTO till_tags AS t (zone_id, reader, epcs, heard_at, valid_until) VALUES ($1, $2, $3, $4, $5)
             ON CONFLICT (zone_id, reader) DO UPDATE SET epcs = $3, heard_at = $4, valid_until = $5
                 WHERE t.heard_at <= $4
             RETURNING $3 IS DISTINCT FROM (SELECT epcs FROM before)",
        )
        .bind(zones[&till.zone].id)
        .bind(&till.reader)
        .bind(&till.epcs)
        .bind(till.at)
        .bind(till.valid_until)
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
