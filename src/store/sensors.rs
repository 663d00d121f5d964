//! Lists and finds sensors (tags, thermometers and imported files), and saves the longest wait
//! allowed between one sensor's samples.

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Cursor, Error, Limit, Page, Result, Transaction};
use crate::domain::exposure::Evidence;
use crate::domain::tag::{Condition, Epc};
use crate::domain::units::{Seconds, SensorId, Temperature, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Sensor {
    pub id: SensorId,
    /// A tag's EPC, a thermometer's name, or an import's.
    pub name: String,
    pub chip: Option<String>,
    pub conditions: Vec<Condition>,
    /// The zone that it measures now.
    pub zone: Option<String>,
    /// Its newest sample, unless that is void.
    pub celsius: Option<Temperature>,
    pub celsius_at: Option<Timestamp>,
    /// Set for a thermometer that reports only on change: the longest wait that counts as watched.
    pub max_interval_seconds: Option<Seconds>,
}

/// The sensors of `evidence`, or with no `evidence`, all that measure a zone or a lot.
pub async fn list(
    conn: &mut Connection,
    evidence: Option<&Evidence>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Sensor>> {
    let ids = evidence.map(|evidence| evidence.series().map(|(series, _)| series).collect());
    fetch(conn, ids, limit, cursor).await
}

async fn fetch(
    conn: &mut Connection,
    ids: Option<Vec<SensorId>>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Sensor>> {
    let sensors = sqlx::query_as!(
        Sensor,
        r#"WITH page AS (
             SELECT id, name, epc, chip, conditions, max_interval FROM sensors
             WHERE id = ANY(coalesce($1, ARRAY(SELECT sensor_id FROM zone_sensors UNION SELECT sensor_id FROM lot_sensors)))
                 AND NOT is_withdrawn AND id > $2
             ORDER BY id LIMIT $3
         )
         SELECT s.id AS "id!: SensorId", coalesce(s.name, upper(encode(s.epc, 'hex'))) AS "name!", s.chip, s.conditions AS "conditions!",
             (SELECT name FROM zone_sensors JOIN zones z ON z.id = zone_id WHERE sensor_id = s.id AND to_at > now() LIMIT 1) AS zone,
             l.value AS "celsius: Temperature", l.at AS celsius_at, s.max_interval AS max_interval_seconds
         FROM page s LEFT JOIN latest_samples(ARRAY(SELECT id FROM page)) l ON l.sensor_id = s.id
         ORDER BY s.id"#,
        ids as _,
        cursor.unwrap_or_default().0,
        limit.rows(),
    )
    .fetch_all(conn)
    .await?;
    Ok(Page::new(sensors, limit, |sensor: &Sensor| Cursor::after(sensor.id.0)))
}

pub async fn get(conn: &mut Connection, id: SensorId) -> Result<Sensor> {
    let found = fetch(conn, Some(vec![id]), Limit::default(), None).await?.items.pop();
    found.ok_or_else(|| Error::NotFound(format!("there is no sensor {id}")))
}

/// Sets it for every export of the same logger.
pub async fn set_max_interval(
    tx: &mut Transaction<'_>,
    id: SensorId,
    longest: Option<Seconds>,
) -> Result<()> {
    let query = sqlx::query_scalar!(
        "WITH shared AS (SELECT coalesce(same_as, id) AS id FROM sensors WHERE id = $1)
         UPDATE sensors SET max_interval = $2 WHERE id = (TABLE shared) OR same_as = (TABLE shared) RETURNING id",
        id.0,
        longest as _,
    );
    let changed = query.fetch_all(&mut **tx).await?;
    changes::note(tx, Change::Sensors(&changed)).await
}

/// How a request names a sensor.
#[derive(Debug, Clone, PartialEq, serde::Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a sensor's id, or a tag's EPC in hexadecimal")]
pub enum SensorRef {
    Id(SensorId),
    Tag(Epc),
}

/// The id under which a sensor's corrections are kept, which all exports of one logger share.
pub async fn find(conn: &mut Connection, sensor: &SensorRef) -> Result<SensorId> {
    let (id, epc, name) = match sensor {
        SensorRef::Id(id) => (Some(id), None, id.to_string()),
        SensorRef::Tag(epc) => (None, Some(epc), epc.to_string()),
    };
    let query = sqlx::query_scalar!(
        r#"SELECT coalesce(same_as, id) AS "id!: SensorId" FROM sensors WHERE id = $1 OR epc = $2"#,
        id as _,
        epc as _,
    );
    let found = query.fetch_optional(conn).await?;
    found.ok_or_else(|| Error::Invalid(format!("sensor: there is no sensor {name}")))
}
