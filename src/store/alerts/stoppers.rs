//! The sensor stoppers that can stand in for a zone's thermometer.

use crate::domain::units::{BottleId, SensorId, Temperature, Timestamp, ZoneId};
use crate::store::types::records;
use crate::store::{Connection, Result};

/// How many of a zone's warmest stoppers are given, and as many of its coldest. More than one, since
/// the warmest may have been outside the range for less time than the next.
const STOPPERS_PER_EXTREME: i64 = 16;

/// The stopper of a bottle that is present in a zone, with the newest sample that it took there.
#[derive(Debug, Clone, sqlx::Decode)]
pub struct Stopper {
    pub id: SensorId,
    pub bottle_id: BottleId,
    pub zone_id: ZoneId,
    /// Earlier samples were taken somewhere else.
    pub arrived_at: Timestamp,
    pub at: Timestamp,
    pub temperature: Temperature,
}

records!(Stopper);

/// Each zone's warmest and coldest stoppers, preferring those heard since `recently`. It reads a row
/// for every bottle in these zones, because an index on the newest value would slow every write.
pub async fn extremes(
    conn: &mut Connection,
    zones: &[ZoneId],
    recently: Timestamp,
) -> Result<Vec<Stopper>> {
    let query = sqlx::query_scalar!(
        r#"WITH present AS (
             SELECT s.id, s.bottle_id, b.zone_id FROM bottles b JOIN sensors s ON s.bottle_id = b.id
             WHERE b.zone_id = ANY($1) AND b.status = 'present' AND s.epc IS NOT NULL AND s.retired_at IS NULL
         ), heard AS MATERIALIZED (
             SELECT p.*, l.at, l.value AS temperature,
                 (SELECT max(from_at) FROM stays WHERE bottle_id = p.bottle_id) AS arrived_at
             FROM present p JOIN latest_samples(ARRAY(SELECT id FROM present)) l ON l.sensor_id = p.id
         ), ranked AS (
             SELECT *,
                 row_number() OVER (PARTITION BY zone_id ORDER BY at < $2, temperature DESC, arrived_at) AS from_warmest,
                 row_number() OVER (PARTITION BY zone_id ORDER BY at < $2, temperature, arrived_at) AS from_coldest
             FROM heard WHERE at >= arrived_at
         )
         SELECT (id, bottle_id, zone_id, arrived_at, at, temperature) AS "stopper!: Stopper"
         FROM ranked WHERE least(from_warmest, from_coldest) <= $3"#,
        zones as _,
        recently,
        STOPPERS_PER_EXTREME,
    );
    // Zones differ a thousandfold in size, so the plan is not kept.
    Ok(query.persistent(false).fetch_all(conn).await?)
}
