//! Loads the sensors that alerts are raised about: zones' sensors with their newest samples,
//! sensors that still send although their samples are voided, and loggers with a fault.

use crate::domain::alerts::LOGGER_FAULTS;
use crate::domain::tag::Epc;
use crate::domain::units::{CorrectionId, Name, SensorId, Temperature, Timestamp, ZoneId};
use crate::store::{Connection, Result};

/// A tag or thermometer that measures a zone now.
#[derive(Debug, Clone)]
pub struct ZoneSensor {
    pub id: SensorId,
    pub name: String,
    pub zone_id: ZoneId,
    pub zone: Name,
    /// Earlier samples were taken elsewhere, or by a retired sensor of the same name.
    pub since: Timestamp,
    /// Its newest sample. Both are `None` if it has sent none in this zone.
    pub at: Option<Timestamp>,
    /// Also `None` if that sample is void.
    pub temperature: Option<Temperature>,
    /// Opaque text that changes when a late sample or a void changes its past.
    pub revision: String,
}

impl ZoneSensor {
    /// Whether it has given a temperature that counts since `recently`.
    pub fn is_reporting(&self, recently: Timestamp) -> bool {
        self.temperature.is_some() && self.at >= Some(recently)
    }
}

/// Zone by zone. It leaves out a sensor that has sent nothing since it was retired, and one whose
/// newest sample lies in a void that has not ended.
pub async fn of_zones(conn: &mut Connection) -> Result<Vec<ZoneSensor>> {
    let query = sqlx::query_as!(
        ZoneSensor,
        r#"SELECT s.id AS "id!", coalesce(s.name, upper(encode(s.epc, 'hex'))) AS "name!", zone_id AS "zone_id!", z.name AS "zone!",
             greatest(from_at, c.retired_at + interval '1 second') AS "since!",
             CASE WHEN h.present_at >= from_at THEN h.present_at END AS at,
             CASE WHEN h.present_at >= from_at THEN l.value END AS "temperature: Temperature",
             concat(h.edits, c.voids) AS "revision!"
         FROM zone_sensors zs JOIN zones z ON z.id = zone_id JOIN sensors s ON s.id = zs.sensor_id
         LEFT JOIN latest_samples(ARRAY(SELECT sensor_id FROM zone_sensors WHERE to_at > now())) l ON l.sensor_id = s.id
         LEFT JOIN series_heads(ARRAY(SELECT sensor_id FROM zone_sensors WHERE to_at > now())) h ON h.sensor_id = s.id
         CROSS JOIN LATERAL (
             SELECT max(from_at) FILTER (WHERE kind = 'retire') AS retired_at,
                 array_agg((id, to_at) ORDER BY id) FILTER (WHERE kind = 'void') AS voids,
                 bool_or(kind = 'void' AND from_at <= h.last_at AND to_at > greatest(h.last_at, now())) AS is_voided
             FROM corrections WHERE sensor_id = s.id AND withdrawn_at IS NULL
         ) c
         WHERE to_at > now() AND (s.epc IS NOT NULL OR s.home_zone_id IS NOT NULL)
             AND c.is_voided IS NOT TRUE AND (c.retired_at IS NULL OR h.last_at > c.retired_at)
         ORDER BY zone_id, s.id"#
    );
    Ok(query.fetch_all(conn).await?)
}

/// A sensor that has sent a sample into a void since the void was made.
#[derive(Debug, Clone)]
pub struct VoidedSensor {
    pub name: String,
    /// `None` for a stopper or a lot's logger.
    pub zone: Option<String>,
    pub is_stopper: bool,
    pub void: CorrectionId,
    /// Its newest sample.
    pub at: Timestamp,
}

/// Those whose void has not ended, and that measure a zone, an unfinished lot or a bottle in stock.
pub async fn voided(conn: &mut Connection) -> Result<Vec<VoidedSensor>> {
    let query = sqlx::query_as!(
        VoidedSensor,
        r#"SELECT DISTINCT ON (c.sensor_id) s.name AS "name!", s.zone, s.is_stopper AS "is_stopper!", c.id AS void, s.last_at AS "at!"
         FROM corrections c JOIN series_heads(ARRAY(
             SELECT sensor_id FROM corrections WHERE kind = 'void' AND withdrawn_at IS NULL AND to_at > now()
         )) h USING (sensor_id), LATERAL (
             SELECT coalesce(name, upper(encode(epc, 'hex'))) AS name, h.last_at,
                 (SELECT name FROM zone_sensors JOIN zones z ON z.id = zone_id
                     WHERE sensor_id = c.sensor_id AND to_at > now() LIMIT 1) AS zone,
                 (SELECT left_at IS NULL FROM bottles b WHERE b.epc = sensors.epc) IS TRUE AS is_stopper
             FROM sensors WHERE id = c.sensor_id AND (epc IS NOT NULL OR home_zone_id IS NOT NULL) LIMIT 1
         ) s
         WHERE c.kind = 'void' AND c.withdrawn_at IS NULL AND c.from_at <= s.last_at AND c.to_at > greatest(s.last_at, now())
             AND s.last_at > coalesce(c.newest_sample_at, c.made_at)
             AND (s.zone IS NOT NULL OR s.is_stopper OR EXISTS (
                 SELECT FROM lot_sensors JOIN lots l ON l.id = lot_id WHERE sensor_id = c.sensor_id AND l.to_at > now()))
             AND NOT EXISTS (SELECT FROM corrections
                 WHERE sensor_id = c.sensor_id AND kind = 'retire' AND withdrawn_at IS NULL AND from_at >= s.last_at)
         ORDER BY c.sensor_id, c.id"#
    );
    Ok(query.fetch_all(conn).await?)
}

/// A logger tag that is losing samples, or soon will.
#[derive(Debug)]
pub struct FaultyLogger {
    pub epc: Epc,
    /// Such as `log_full`.
    pub conditions: Vec<String>,
}

/// Those of zones and of unfinished lots. A faulty logger on a bottle is one of that bottle's troubles.
pub async fn faulty_loggers(conn: &mut Connection) -> Result<Vec<FaultyLogger>> {
    let query = sqlx::query_as!(
        FaultyLogger,
        r#"SELECT epc AS "epc!", ARRAY(SELECT word FROM unnest(conditions) AS word WHERE word = ANY($1)) AS "conditions!"
         FROM sensors s
         WHERE conditions <> '{}' AND conditions && $1 AND bottle_id IS NULL AND id IN (
             SELECT sensor_id FROM zone_sensors WHERE to_at > now()
             UNION ALL SELECT sensor_id FROM lot_sensors JOIN lots l ON l.id = lot_id WHERE to_at > now()
         )"#,
        LOGGER_FAULTS as _,
    );
    Ok(query.fetch_all(conn).await?)
}
