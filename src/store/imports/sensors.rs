//! The sensors that an imported logger file makes. Each series of a file is a sensor of its own, so
//! that the file can be withdrawn whole.

use super::Digest;
use crate::domain::units::{BottleId, ImportId, LotId, SensorId, Timestamp, ZoneId};
use crate::store::changes::{self, Change};
use crate::store::{Connection, Result, Transaction};

/// What a file's temperatures are of. Exactly one field is set.
#[derive(Debug, Clone, Copy, Default)]
pub struct Measured {
    pub bottle: Option<BottleId>,
    pub lot: Option<LotId>,
    pub zone: Option<ZoneId>,
}

/// An imported series or a thermometer.
#[derive(Debug)]
pub struct NamedSensor {
    pub id: SensorId,
    /// The id that all exports of its logger share.
    pub shared_id: SensorId,
    pub name: String,
}

/// The files and thermometers that measure the same thing, oldest first.
pub async fn of_same_place(conn: &mut Connection, place: Measured) -> Result<Vec<NamedSensor>> {
    let query = sqlx::query_as!(
        NamedSensor,
        r#"SELECT id, coalesce(same_as, id) AS "shared_id!: SensorId", name AS "name!" FROM sensors
         WHERE name IS NOT NULL AND NOT is_withdrawn AND id = ANY(ARRAY(
             SELECT id FROM sensors WHERE bottle_id = $1
             UNION ALL SELECT sensor_id FROM lot_sensors WHERE lot_id = $2
             UNION ALL SELECT sensor_id FROM zone_sensors WHERE zone_id = $3
         )) ORDER BY id"#,
        place.bottle as _,
        place.lot as _,
        place.zone as _,
    );
    Ok(query.fetch_all(conn).await?)
}

/// `same_as` is the shared id of its logger, if that has been imported before.
pub async fn insert(
    tx: &mut Transaction<'_>,
    import: ImportId,
    Measured { bottle, lot, zone }: Measured,
    name: &str,
    same_as: Option<SensorId>,
) -> Result<SensorId> {
    let query = sqlx::query_scalar!(
        "WITH new AS (
             INSERT INTO sensors (name, same_as, bottle_id, is_logger) VALUES ($2, $3, $4, true) RETURNING id
         ), of_lot AS (
             INSERT INTO lot_sensors (lot_id, sensor_id) SELECT $5, id FROM new WHERE $5::bigint IS NOT NULL
         ), of_zone AS (
             INSERT INTO zone_sensors (zone_id, sensor_id, from_at, to_at)
             SELECT $6, id, $7, $8 FROM new WHERE $6::bigint IS NOT NULL
         )
         INSERT INTO import_sensors (import_id, sensor_id) SELECT $1, id FROM new RETURNING sensor_id",
        import.0,
        name,
        same_as as _,
        bottle as _,
        lot as _,
        zone as _,
        Timestamp::MIN,
        Timestamp::MAX,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

/// If the same file was imported and undone, makes its sensors count again as those of `import`, and
/// returns true. Buyers are then no longer told that the file was withdrawn.
pub async fn reinstate(
    tx: &mut Transaction<'_>,
    import: ImportId,
    digest: &Digest,
) -> Result<bool> {
    let query = sqlx::query_scalar!(
        "WITH reinstated AS (
             UPDATE sensors s SET is_withdrawn = false FROM import_sensors
             WHERE s.id = sensor_id AND import_id = (SELECT max(id) FROM imports WHERE digest = $2 AND id <> $1)
             RETURNING s.id
         )
         INSERT INTO import_sensors (import_id, sensor_id) SELECT $1, id FROM reinstated RETURNING sensor_id",
        import.0,
        digest.0,
    );
    let sensors = query.fetch_all(&mut **tx).await?;
    changes::note(tx, Change::Sensors(&sensors)).await?;
    Ok(!sensors.is_empty())
}

/// The import's samples stay stored, but no longer count for any bottle.
pub async fn withdraw(tx: &mut Transaction<'_>, import: ImportId) -> Result<()> {
    let query = sqlx::query_scalar!(
        "UPDATE sensors s SET is_withdrawn = true FROM import_sensors
         WHERE import_id = $1 AND s.id = sensor_id RETURNING s.id",
        import.0,
    );
    let sensors = query.fetch_all(&mut **tx).await?;
    changes::note(tx, Change::Sensors(&sensors)).await
}
