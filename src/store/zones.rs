//! Zones: the places where bottles are kept, and the sensors that measure them.

use std::collections::HashMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::db::Lock;
use super::types::column;
use super::{Connection, Error, Result, sensor_tags, stays};
use crate::domain::presence::{Presence, ZoneRules, ZoneSettings};
use crate::domain::units::{Name, Seconds, SensorId, Temperature, Timestamp, ZoneId};

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Zone {
    #[serde(skip)]
    pub id: ZoneId,
    pub name: Name,
    pub presence: Presence,
    pub missing_after_seconds: Seconds,
    pub max_unseen_seconds: Option<Seconds>,
    /// How many bottles are present there.
    pub bottles: i64,
    /// From the warmest of its sensors that spoke in the last hour, else from the last to speak.
    pub celsius: Option<Temperature>,
    pub celsius_at: Option<Timestamp>,
}

pub(super) type Zones = HashMap<Name, ZoneRules>;

pub(super) fn require_place(zone: ZoneRules) -> Result<()> {
    if zone.is_till() {
        return Err(Error::Invalid("zone: a till is not a place where bottles stay".into()));
    }
    Ok(())
}

const ZONES: &str = "
    WITH present AS MATERIALIZED (SELECT zone_id, sum(bottles)::bigint AS bottles FROM census WHERE status = 'present' GROUP BY 1)
    SELECT z.id, z.name, z.presence, z.missing_after AS missing_after_seconds, z.max_unseen AS max_unseen_seconds,
        coalesce(c.bottles, 0) AS bottles, t.value AS celsius, t.at AS celsius_at
    FROM zones z LEFT JOIN zone_temperatures t ON t.zone_id = z.id LEFT JOIN present c ON c.zone_id = z.id
    WHERE $1::text IS NULL OR z.name = $1 ORDER BY z.name";

pub async fn list(conn: &mut Connection) -> Result<Vec<Zone>> {
    Ok(sqlx::query_as(ZONES).bind(None::<&Name>).fetch_all(conn).await?)
}

/// Every zone's name and kind, without the cost of counting its bottles.
pub async fn names(conn: &mut Connection) -> Result<Vec<(Name, Presence)>> {
    Ok(sqlx::query_as("SELECT name, presence FROM zones ORDER BY name").fetch_all(conn).await?)
}

pub async fn get(conn: &mut Connection, name: &Name) -> Result<Zone> {
    sqlx::query_as(ZONES).bind(name).fetch_optional(conn).await?.ok_or_else(|| not_found(name))
}

pub async fn find(conn: &mut Connection, name: &Name) -> Result<ZoneRules> {
    fetch(conn, &[name]).await?.remove(name).ok_or_else(|| not_found(name))
}

/// Naming a zone creates it.
pub async fn find_or_create(conn: &mut Connection, name: &Name) -> Result<ZoneRules> {
    ensure(conn, &[name]).await?.remove(name).ok_or_else(|| not_found(name))
}

fn not_found(name: &Name) -> Error {
    Error::NotFound(format!("there is no zone named \"{name}\""))
}

/// `names` must be distinct.
pub(super) async fn ensure(conn: &mut Connection, names: &[&Name]) -> Result<Zones> {
    let zones = fetch(conn, names).await?;
    if zones.len() == names.len() {
        return Ok(zones);
    }
    let query =
        sqlx::query("INSERT INTO zones (name) SELECT unnest($1::text[]) ON CONFLICT DO NOTHING");
    query.bind(names).execute(&mut *conn).await?;
    fetch(conn, names).await
}

async fn fetch(conn: &mut Connection, names: &[&Name]) -> Result<Zones> {
    if names.is_empty() {
        return Ok(Zones::new());
    }
    let query = sqlx::query_as(
        "SELECT name, id, presence, missing_after, max_unseen FROM zones WHERE name = ANY($1)",
    );
    let rows = query.bind(names).fetch_all(conn).await?;
    let keyed = |(name, id, presence, missing_after, max_unseen)| {
        (name, ZoneRules { id, presence, missing_after, max_unseen })
    };
    Ok(rows.into_iter().map(keyed).collect())
}

/// Creates or changes a zone. Stays that have ended keep the rules that they were made under.
pub async fn configure(conn: &mut Connection, zone: &ZoneSettings, now: Timestamp) -> Result<()> {
    let id: ZoneId = sqlx::query_scalar(
        "INSERT INTO zones AS z (name, presence, missing_after, max_unseen) VALUES ($1, coalesce($2, 'last_seen'), $3, $4)
         ON CONFLICT (name) DO UPDATE SET presence = coalesce($2, z.presence), missing_after = $3, max_unseen = $4
         RETURNING id",
    )
    .bind(&zone.name)
    .bind(zone.presence)
    .bind(zone.missing_after.seconds())
    .bind(zone.max_unseen.map(|interval| interval.seconds()))
    .fetch_one(&mut *conn)
    .await?;
    let rules = find(conn, &zone.name).await?;
    stays::follow_rules(conn, rules, now).await?;
    let sensors = sensor_tags::dedicate(conn, &zone.sensors).await?;
    // A tag that has measured something else speaks for this zone only from now on.
    let changed: Vec<ZoneId> = sqlx::query_scalar(
        "WITH ended AS (
             UPDATE zone_sensors zs SET to_at = greatest(from_at, $3) FROM sensors s
             WHERE s.id = sensor_id AND s.epc IS NOT NULL AND to_at = $5 AND (zone_id = $1) <> (sensor_id = ANY($2))
             RETURNING zone_id
         ), begun AS (
             INSERT INTO zone_sensors (zone_id, sensor_id, from_at, to_at, listed_at)
             SELECT $1, id, CASE WHEN EXISTS (SELECT FROM series WHERE sensor_id = id)
                 OR EXISTS (SELECT FROM zone_sensors WHERE sensor_id = id) THEN $3 ELSE $4 END, $5, $3
             FROM unnest($2::bigint[]) AS id
             WHERE NOT EXISTS (SELECT FROM zone_sensors WHERE (zone_id, sensor_id, to_at) = ($1, id, $5))
             ON CONFLICT (zone_id, sensor_id, from_at) DO UPDATE SET to_at = $5
             RETURNING zone_id
         )
         SELECT zone_id FROM ended UNION SELECT zone_id FROM begun",
    )
    .bind(id)
    .bind(sensors)
    .bind(now)
    .bind(Timestamp::MIN)
    .bind(Timestamp::MAX)
    .fetch_all(&mut *conn)
    .await?;
    changes::note(conn, Change::Zones(&changed)).await
}

/// Stops the tags of all zones but these from speaking for them, since they may be anywhere now.
/// A tag that was a bottle before it was listed, and is listed no more, is that bottle again.
pub async fn release_sensors(
    conn: &mut Connection,
    configured: &[ZoneSettings],
    now: Timestamp,
) -> Result<()> {
    let query = sqlx::query_scalar(
        "UPDATE zone_sensors SET to_at = greatest(from_at, $2) FROM sensors s, zones z
         WHERE s.id = sensor_id AND s.epc IS NOT NULL AND to_at = $3 AND z.id = zone_id AND z.name <> ALL($1)
         RETURNING zone_id",
    );
    let query = query.bind(column(configured, |zone| &zone.name)).bind(now).bind(Timestamp::MAX);
    let changed: Vec<ZoneId> = query.fetch_all(&mut *conn).await?;
    sensor_tags::restore_unnamed(conn).await?;
    changes::note(conn, Change::Zones(&changed)).await
}

/// The zone's thermometer of this name, made if it is new.
pub(super) async fn thermometer(
    conn: &mut Connection,
    zone: ZoneId,
    name: &Name,
) -> Result<SensorId> {
    let find = || {
        sqlx::query_scalar("SELECT id FROM sensors WHERE home_zone_id = $1 AND name = $2")
            .bind(zone)
            .bind(name)
    };
    if let Some(id) = find().fetch_optional(&mut *conn).await? {
        return Ok(id);
    }
    Lock::NewTags.hold(conn).await?;
    sqlx::query(
        "WITH new AS (INSERT INTO sensors (home_zone_id, name) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING id)
         INSERT INTO zone_sensors (zone_id, sensor_id, from_at, to_at) SELECT $1, id, $3, $4 FROM new",
    )
    .bind(zone)
    .bind(name)
    .bind(Timestamp::MIN)
    .bind(Timestamp::MAX)
    .execute(&mut *conn)
    .await?;
    Ok(find().fetch_one(conn).await?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::store::alerts::sensors;
    use crate::store::testing::TestDatabase;

    #[tokio::test(flavor = "multi_thread")]
    async fn a_new_thermometer_does_not_make_zones_read_every_bottles_sensor() {
        let scratch = TestDatabase::start().await;
        let mut tx = scratch.db.begin().await.unwrap();
        let zone = find_or_create(&mut tx, &"hall".parse().unwrap()).await.unwrap().id;
        for number in 0..20 {
            thermometer(&mut tx, zone, &format!("old {number}").parse().unwrap()).await.unwrap();
        }
        let stoppers = "INSERT INTO sensors (epc) SELECT int4send(generate_series(1, 20000));
            INSERT INTO series SELECT id, now(), 1300 FROM sensors; ANALYZE";
        sqlx::raw_sql(stoppers).execute(&mut *tx).await.unwrap();
        thermometer(&mut tx, zone, &"new".parse().unwrap()).await.unwrap();

        let rows_read = async |conn: &mut Connection| -> i64 {
            let query = sqlx::query_scalar(
                "SELECT sum(seq_tup_read + idx_tup_fetch)::bigint FROM pg_stat_xact_user_tables
                 WHERE relname IN ('sensors', 'series')",
            );
            query.fetch_one(conn).await.unwrap()
        };
        let before = rows_read(&mut tx).await;
        assert_eq!(list(&mut tx).await.unwrap()[0].celsius, Some(Temperature::CELLAR));
        assert_eq!(sensors::of_zones(&mut tx).await.unwrap().len(), 21);
        let read = rows_read(&mut tx).await - before;
        assert!((21..500).contains(&read), "{read} rows");
    }
}
