//! Lots: bottles that travelled or were stored together, and the loggers that went with them.

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Cursor, Error, Limit, Page, Result, sensor_tags};
use crate::tag::Epc;
use crate::units::{BottleId, LotId, Name, Period, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Lot {
    #[serde(skip)]
    pub id: LotId,
    pub name: Name,
    /// Its sensors speak for its bottles from this moment. Null for since always.
    pub from: Option<Timestamp>,
    /// And until this one. Null for ever.
    pub to: Option<Timestamp>,
    /// How many bottles it has. `GET /bottles?lot=` lists them.
    pub bottles: i64,
    /// Its logger tags. Imported files speak for it too.
    pub sensors: Vec<Epc>,
}

async fn fetch(
    conn: &mut Connection,
    name: Option<&Name>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Vec<Lot>> {
    let query = sqlx::query_as(
        "SELECT id, name, nullif(from_at, $1) AS from, nullif(to_at, $2) AS to,
             (SELECT count(*) FROM lot_bottles WHERE lot_id = l.id) AS bottles,
             ARRAY(SELECT epc FROM lot_sensors JOIN sensors s ON s.id = sensor_id WHERE lot_id = l.id AND epc IS NOT NULL ORDER BY epc) AS sensors
         FROM lots l WHERE ($3::text IS NULL OR name = $3) AND id < $4 ORDER BY id DESC LIMIT $5",
    );
    let query = query.bind(Timestamp::MIN).bind(Timestamp::MAX).bind(name);
    Ok(query
        .bind(cursor.map_or(i64::MAX, |cursor| cursor.0))
        .bind(limit.rows())
        .fetch_all(conn)
        .await?)
}

/// Newest first.
pub async fn list(
    conn: &mut Connection,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Lot>> {
    Ok(Page::new(fetch(conn, None, limit, cursor).await?, limit, |lot| Cursor::after(lot.id.0)))
}

pub async fn get(conn: &mut Connection, name: &Name) -> Result<Lot> {
    let lot = fetch(conn, Some(name), Limit::default(), None).await?.pop();
    let remedy = "make it on the Lots page, or with PUT /api/v1/lots/{name}";
    lot.ok_or_else(|| Error::NotFound(format!("there is no lot named \"{name}\"; {remedy}")))
}

/// Creates or replaces a lot. Files imported for it stay with it. Call it in a transaction.
pub async fn put(
    conn: &mut Connection,
    name: &Name,
    span: Period,
    bottles: &[BottleId],
    sensors: &[Epc],
) -> Result<()> {
    let id: LotId = sqlx::query_scalar(
        "INSERT INTO lots (name, from_at, to_at) VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE SET from_at = $2, to_at = $3 RETURNING id",
    )
    .bind(name)
    .bind(span.from)
    .bind(span.to)
    .fetch_one(&mut *conn)
    .await?;
    let former: Vec<BottleId> =
        sqlx::query_scalar("DELETE FROM lot_bottles WHERE lot_id = $1 RETURNING bottle_id")
            .bind(id)
            .fetch_all(&mut *conn)
            .await?;
    let join = sqlx::query(
        "INSERT INTO lot_bottles (lot_id, bottle_id) SELECT $1, unnest($2::bigint[]) ON CONFLICT DO NOTHING",
    );
    join.bind(id).bind(bottles).execute(&mut *conn).await?;
    // After the bottles have joined, so that a logger on one of them stays its stopper.
    let sensors = sensor_tags::dedicate(conn, sensors).await?;
    sqlx::query(
        "WITH unlinked AS (
             DELETE FROM lot_sensors USING sensors s
             WHERE lot_id = $1 AND s.id = sensor_id AND s.epc IS NOT NULL AND s.id <> ALL($2)
         )
         INSERT INTO lot_sensors (lot_id, sensor_id) SELECT $1, unnest($2::bigint[]) ON CONFLICT DO NOTHING",
    )
    .bind(id)
    .bind(sensors)
    .execute(&mut *conn)
    .await?;
    changes::note(conn, Change::Bottles(&former)).await?;
    changes::note(conn, Change::Lots(&[id])).await
}

/// The EPCs of a lot's bottles.
pub async fn members(conn: &mut Connection, lot: LotId) -> Result<Vec<Epc>> {
    let query = sqlx::query_scalar(
        "SELECT epc FROM lot_bottles JOIN bottles ON id = bottle_id WHERE lot_id = $1 ORDER BY id",
    );
    Ok(query.bind(lot).fetch_all(conn).await?)
}
