//! Reads bottles' stays in zones. `whereabouts` writes them.

use serde::Serialize;
use utoipa::ToSchema;

use super::types::column;
use super::{Connection, Result};
use crate::domain::presence::ZoneRules;
use crate::domain::reports::Run;
use crate::domain::units::{AntennaId, BottleId, Period, Timestamp, ZoneId};
use crate::domain::whereabouts::missing::WatchedStay;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[schema(as = Stay)]
pub struct ListedStay {
    pub zone: String,
    pub from: Timestamp,
    /// Null if it lasts until the bottle is seen elsewhere.
    pub to: Option<Timestamp>,
    pub last_seen: Timestamp,
    /// Whether the bottle is taken to be there still.
    pub is_current: bool,
}

/// Oldest first.
pub async fn list(conn: &mut Connection, bottle: BottleId) -> Result<Vec<ListedStay>> {
    let query = sqlx::query_as!(
        ListedStay,
        r#"SELECT z.name AS "zone: String", from_at AS from, nullif(to_at, $2) AS to, last_seen,
             is_open AND (grace = 0 OR to_at > now()) AS "is_current!"
         FROM stays JOIN zones z ON z.id = zone_id WHERE bottle_id = $1 ORDER BY from_at"#,
        bottle.0,
        Timestamp::MAX,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Whether any bottle was last known to be in the zone at some time in `period`.
pub async fn any_in_zone(conn: &mut Connection, zone: ZoneId, period: Period) -> Result<bool> {
    let query = sqlx::query_scalar!(
        r#"SELECT EXISTS (SELECT FROM stays WHERE zone_id = $1 AND from_at < $3 AND next_at > $2) AS "exists!""#,
        zone.0,
        period.from,
        period.to,
    );
    Ok(query.fetch_one(conn).await?)
}

/// The bottles whose open stay in the zone was begun under other rules than these, in order of id.
pub async fn under_other_rules(conn: &mut Connection, zone: ZoneRules) -> Result<Vec<BottleId>> {
    let query = sqlx::query_scalar!(
        "SELECT bottle_id FROM stays WHERE zone_id = $1 AND is_open AND ($2 OR grace IS DISTINCT FROM $3) ORDER BY 1",
        zone.id.0,
        zone.is_till(),
        zone.grace() as _,
    );
    Ok(query.fetch_all(conn).await?)
}

/// The candidates for being missing: open stays in watched zones whose last sighting was over
/// `missing_after` before the end of their antenna's `listening` time. A stay that no antenna has
/// heard yet, such as one begun by hand, is given once for each antenna of its zone.
pub async fn long_unheard(
    conn: &mut Connection,
    listening: &[(AntennaId, Run)],
) -> Result<Vec<WatchedStay>> {
    // Just after a restart, every stay was last seen long ago. Leaving out the antennas that have
    // not yet listened for long enough keeps the whole cellar from being a candidate then.
    let query = sqlx::query!(
        r#"WITH runs AS MATERIALIZED (
             SELECT id, a.zone_id, since, at
             FROM unnest($1::bigint[], $2::timestamptz[], $3::timestamptz[]) AS n (id, since, at) JOIN antennas a USING (id)
             WHERE at - since > (SELECT min(missing_after) FROM zones WHERE presence = 'watched') * interval '1 second'
         ), watched AS (
             SELECT s.*, since, at FROM runs r JOIN stays s ON s.antenna_id = r.id AND is_open
             UNION ALL
             SELECT s.*, since, at FROM runs r JOIN zones z ON z.id = r.zone_id AND presence = 'watched',
             LATERAL (SELECT * FROM stays WHERE antenna_id IS NULL AND zone_id = z.id AND is_open OFFSET 0) s
         )
         SELECT bottle_id AS "bottle!: BottleId", missing_after, since AS "since!", at AS "at!",
             s.last_seen AS "last_seen!", is_interrupted AS "is_interrupted!",
             greatest(
                 (SELECT last_seen FROM bottles WHERE id = s.bottle_id), CASE WHEN s.log_tail IS NOT NULL THEN s.last_seen END
             ) AS last_seen_anywhere
         FROM watched s JOIN zones z ON z.id = s.zone_id
         WHERE presence = 'watched' AND s.at - s.last_seen > missing_after * interval '1 second'"#,
        column(listening, |(antenna, _)| *antenna) as _,
        column(listening, |(_, run)| run.since),
        column(listening, |(_, run)| run.at),
    );
    let query = query.map(|row| WatchedStay {
        bottle: row.bottle,
        missing_after: row.missing_after,
        listening: Run { since: row.since, at: row.at },
        last_seen_here: row.last_seen,
        last_seen_anywhere: row.last_seen_anywhere.unwrap_or(row.last_seen),
        is_interrupted: row.is_interrupted,
    });
    Ok(query.fetch_all(conn).await?)
}
