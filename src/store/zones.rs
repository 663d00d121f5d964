//! Loads and saves zones, the places where bottles are kept, and the sensors that measure them.

use std::collections::HashMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Error, Result, Transaction};
use crate::domain::presence::{Presence, ZoneRules, ZoneSettings};
use crate::domain::units::{Name, Seconds, SensorId, Temperature, Timestamp, ZoneId};
use crate::postgres::Lock;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Zone {
    #[serde(skip)]
    pub id: ZoneId,
    pub name: Name,
    pub presence: Presence,
    pub missing_after_seconds: Seconds,
    pub max_unseen_seconds: Option<Seconds>,
    /// How many bottles are present there.
    pub bottles: i64,
    /// From the warmest of its sensors that reported in the last hour, else from the last to report.
    pub celsius: Option<Temperature>,
    pub celsius_at: Option<Timestamp>,
}

/// A zone without the figures that are costly to work out.
#[derive(Debug)]
pub struct ZoneName {
    pub id: ZoneId,
    pub name: Name,
    pub presence: Presence,
}

/// By name.
pub async fn list(conn: &mut Connection) -> Result<Vec<Zone>> {
    fetch(conn, None).await
}

pub async fn get(conn: &mut Connection, name: &Name) -> Result<Zone> {
    fetch(conn, Some(name)).await?.pop().ok_or_else(|| not_found(name))
}

async fn fetch(conn: &mut Connection, name: Option<&Name>) -> Result<Vec<Zone>> {
    let query = sqlx::query_as!(
        Zone,
        r#"WITH present AS MATERIALIZED (SELECT zone_id, sum(bottles)::bigint AS bottles FROM census WHERE status = 'present' GROUP BY 1)
         SELECT z.id AS "id!", z.name AS "name!", z.presence AS "presence!", z.missing_after AS "missing_after_seconds!",
             z.max_unseen AS max_unseen_seconds, coalesce(c.bottles, 0) AS "bottles!", t.value AS celsius, t.at AS celsius_at
         FROM zones z LEFT JOIN zone_temperatures t ON t.zone_id = z.id LEFT JOIN present c ON c.zone_id = z.id
         WHERE $1::text IS NULL OR z.name = $1 ORDER BY z.name"#,
        name as _,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Every zone, by name.
pub async fn names(conn: &mut Connection) -> Result<Vec<ZoneName>> {
    let query = sqlx::query_as!(ZoneName, "SELECT id, name, presence FROM zones ORDER BY name");
    Ok(query.fetch_all(conn).await?)
}

/// The zones that a sensor has ever measured.
pub async fn of_sensor(conn: &mut Connection, sensor: SensorId) -> Result<Vec<ZoneId>> {
    let query = sqlx::query_scalar!(
        "SELECT DISTINCT zone_id FROM zone_sensors WHERE sensor_id = $1",
        sensor.0
    );
    Ok(query.fetch_all(conn).await?)
}

pub async fn find(conn: &mut Connection, name: &Name) -> Result<ZoneRules> {
    rules(conn, &[name]).await?.remove(name).ok_or_else(|| not_found(name))
}

pub async fn find_or_create(tx: &mut Transaction<'_>, name: &Name) -> Result<ZoneRules> {
    find_or_create_all(tx, &[name]).await?.remove(name).ok_or_else(|| not_found(name))
}

/// `names` must be distinct.
pub async fn find_or_create_all(
    tx: &mut Transaction<'_>,
    names: &[&Name],
) -> Result<HashMap<Name, ZoneRules>> {
    let zones = rules(tx, names).await?;
    if zones.len() == names.len() {
        return Ok(zones);
    }
    let query = sqlx::query!(
        "INSERT INTO zones (name) SELECT unnest($1::text[]) ON CONFLICT DO NOTHING",
        names as _,
    );
    query.execute(&mut **tx).await?;
    rules(tx, names).await
}

fn not_found(name: &Name) -> Error {
    Error::NotFound(format!("there is no zone named \"{name}\""))
}

async fn rules(conn: &mut Connection, names: &[&Name]) -> Result<HashMap<Name, ZoneRules>> {
    if names.is_empty() {
        return Ok(HashMap::new());
    }
    let query = sqlx::query!(
        "SELECT name, id, presence, missing_after, max_unseen FROM zones WHERE name = ANY($1)",
        names as _,
    );
    let zones = query.fetch_all(conn).await?.into_iter().map(|row| {
        let rules = ZoneRules {
            id: row.id,
            presence: row.presence,
            missing_after: row.missing_after,
            max_unseen: row.max_unseen,
        };
        (row.name, rules)
    });
    Ok(zones.collect())
}

/// Creates or changes a zone, but not its sensors or the stays in it.
pub async fn save(tx: &mut Transaction<'_>, zone: &ZoneSettings) -> Result<ZoneRules> {
    let ZoneSettings { name, presence, missing_after, max_unseen, sensors: _ } = zone;
    let query = sqlx::query_as!(
        ZoneRules,
        "INSERT INTO zones AS z (name, presence, missing_after, max_unseen) VALUES ($1, coalesce($2, 'last_seen'), $3, $4)
         ON CONFLICT (name) DO UPDATE SET presence = coalesce($2, z.presence), missing_after = $3, max_unseen = $4
         RETURNING id, presence, missing_after, max_unseen",
        name as _,
        presence as _,
        missing_after.seconds().0,
        max_unseen.map(|interval| interval.seconds().0),
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

/// Makes these the zone's sensor tags from `now`, and takes them from any other zone. A tag that has
/// measured nothing yet counts for the zone from the beginning of time.
pub async fn set_sensor_tags(
    tx: &mut Transaction<'_>,
    zone: ZoneId,
    sensors: &[SensorId],
    now: Timestamp,
) -> Result<()> {
    let changed = sqlx::query_scalar!(
        r#"WITH ended AS (
             UPDATE zone_sensors zs SET to_at = greatest(from_at, $3) FROM sensors s
             WHERE s.id = sensor_id AND s.epc IS NOT NULL AND to_at = $5 AND (zone_id = $1) <> (sensor_id = ANY($2))
             RETURNING zone_id
         ), begun AS (
             INSERT INTO zone_sensors (zone_id, sensor_id, from_at, to_at, listed_at)
             SELECT $1, id, CASE WHEN id IN (SELECT sensor_id FROM series_heads($2))
                 OR EXISTS (SELECT FROM zone_sensors WHERE sensor_id = id) THEN $3 ELSE $4 END, $5, $3
             FROM unnest($2::bigint[]) AS id
             WHERE NOT EXISTS (SELECT FROM zone_sensors WHERE (zone_id, sensor_id, to_at) = ($1, id, $5))
             ON CONFLICT (zone_id, sensor_id, from_at) DO UPDATE SET to_at = $5
             RETURNING zone_id
         )
         SELECT zone_id AS "zone_id!: ZoneId" FROM ended UNION SELECT zone_id FROM begun"#,
        zone.0,
        sensors as _,
        now,
        Timestamp::MIN,
        Timestamp::MAX,
    )
    .fetch_all(&mut **tx)
    .await?;
    changes::note(tx, Change::Zones(&changed)).await
}

/// From `now`, the zones that are not among `kept` have no sensor tags.
pub async fn end_other_sensor_tags(
    tx: &mut Transaction<'_>,
    kept: &[&Name],
    now: Timestamp,
) -> Result<()> {
    let query = sqlx::query_scalar!(
        "UPDATE zone_sensors SET to_at = greatest(from_at, $2) FROM sensors s, zones z
         WHERE s.id = sensor_id AND s.epc IS NOT NULL AND to_at = $3 AND z.id = zone_id AND z.name <> ALL($1)
         RETURNING zone_id",
        kept as _,
        now,
        Timestamp::MAX,
    );
    let changed = query.fetch_all(&mut **tx).await?;
    changes::note(tx, Change::Zones(&changed)).await
}

/// The zone's thermometer of this name, made if it is new.
pub async fn thermometer(tx: &mut Transaction<'_>, zone: ZoneId, name: &Name) -> Result<SensorId> {
    let find = || {
        sqlx::query_scalar!(
            "SELECT id FROM sensors WHERE home_zone_id = $1 AND name = $2",
            zone.0,
            name as _,
        )
    };
    if let Some(id) = find().fetch_optional(&mut **tx).await? {
        return Ok(id);
    }
    Lock::NewTags.hold(tx).await?;
    sqlx::query!(
        "WITH new AS (INSERT INTO sensors (home_zone_id, name) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING id)
         INSERT INTO zone_sensors (zone_id, sensor_id, from_at, to_at) SELECT $1, id, $3, $4 FROM new",
        zone.0,
        name as _,
        Timestamp::MIN,
        Timestamp::MAX,
    )
    .execute(&mut **tx)
    .await?;
    Ok(find().fetch_one(&mut **tx).await?)
}
