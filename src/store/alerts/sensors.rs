//! What the sensors that are not on bottles last said.

use super::troubles::LOGGER_CONDITIONS;
use crate::store::{Connection, Result};
use crate::tag::Epc;
use crate::units::{Name, SensorId, Temperature, Timestamp, ZoneId};

/// A tag or thermometer that measures a zone now.
#[derive(Debug, Clone, sqlx::FromRow)]
pub struct ZoneSensor {
    pub id: SensorId,
    pub name: String,
    pub zone_id: ZoneId,
    pub zone: Name,
    /// Both `None` if it has never spoken in this zone.
    pub at: Option<Timestamp>,
    pub temperature: Option<Temperature>,
}

/// Zone by zone. A sensor whose newest sample is void is left out, which is how staff retire one.
pub async fn of_zones(conn: &mut Connection) -> Result<Vec<ZoneSensor>> {
    let query = sqlx::query_as(
        "SELECT s.id, coalesce(s.name, upper(encode(s.epc, 'hex'))) AS name, zone_id, z.name AS zone,
             CASE WHEN l.at >= from_at THEN l.at END AS at, CASE WHEN l.at >= from_at THEN l.value END AS temperature
         FROM zone_sensors zs JOIN zones z ON z.id = zone_id JOIN sensors s ON s.id = zs.sensor_id
         LEFT JOIN LATERAL (SELECT * FROM latest_samples WHERE sensor_id = s.id LIMIT 1) l ON true
         WHERE to_at > now() AND (s.epc IS NOT NULL OR s.home_zone_id IS NOT NULL)
             AND (l.at IS NOT NULL OR NOT EXISTS (SELECT FROM series WHERE sensor_id = s.id AND last_at IS NOT NULL))
         ORDER BY zone_id, s.id",
    );
    Ok(query.fetch_all(conn).await?)
}

/// The loggers of zones and of unfinished lots that need attention, each with its conditions.
pub async fn ailing_loggers(conn: &mut Connection) -> Result<Vec<(Epc, Vec<String>)>> {
    let query = sqlx::query_as(
        "SELECT epc, ARRAY(SELECT word FROM unnest(conditions) AS word WHERE word = ANY($1)) FROM sensors s
         WHERE conditions <> '{}' AND conditions && $1 AND bottle_id IS NULL AND id IN (
             SELECT sensor_id FROM zone_sensors WHERE to_at > now()
             UNION ALL SELECT sensor_id FROM lot_sensors JOIN lots l ON l.id = lot_id WHERE to_at > now()
         )",
    );
    Ok(query.bind(LOGGER_CONDITIONS).fetch_all(conn).await?)
}
