//! Loads and saves lots. A lot is a group of bottles that travelled or were stored together, with
//! the loggers that went with them.

use serde::Serialize;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Cursor, Error, Limit, Page, Result, Transaction};
use crate::domain::lots::LotContents;
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, LotId, Name, Period, SensorId, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Lot {
    #[serde(skip)]
    pub id: LotId,
    pub name: Name,
    /// Its sensors count for its bottles from this moment. Null if the lot has no start.
    pub from: Option<Timestamp>,
    /// Its sensors count until this moment. If it is null, samples taken after a bottle has arrived
    /// count only as possible harm to that bottle.
    pub to: Option<Timestamp>,
    /// How many bottles it has. `GET /bottles?lot=` lists them.
    pub bottles: i64,
    /// Its logger tags. Files that were imported for the lot also count, but are not listed here.
    pub sensors: Vec<Epc>,
}

async fn fetch(
    conn: &mut Connection,
    name: Option<&Name>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Vec<Lot>> {
    let query = sqlx::query_as!(
        Lot,
        r#"SELECT id, name, nullif(from_at, $1) AS from, nullif(to_at, $2) AS to,
             (SELECT count(*) FROM lot_bottles WHERE lot_id = l.id) AS "bottles!",
             ARRAY(SELECT epc FROM lot_sensors JOIN sensors s ON s.id = sensor_id WHERE lot_id = l.id AND epc IS NOT NULL ORDER BY epc) AS "sensors!: Vec<Epc>"
         FROM lots l WHERE ($3::text IS NULL OR name = $3) AND id < $4 ORDER BY id DESC LIMIT $5"#,
        Timestamp::MIN,
        Timestamp::MAX,
        name as _,
        Cursor::below(cursor),
        limit.rows(),
    );
    Ok(query.fetch_all(conn).await?)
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

/// Locks the lot of this name. If there is none, it makes an empty one with this span.
pub async fn lock_or_create(tx: &mut Transaction<'_>, name: &Name, span: Period) -> Result<LotId> {
    // The update changes nothing, but locks a lot that exists.
    let query = sqlx::query_scalar!(
        "INSERT INTO lots (name, from_at, to_at) VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE SET name = $1 RETURNING id",
        name as _,
        span.from,
        span.to,
    );
    Ok(query.fetch_one(&mut **tx).await?)
}

pub async fn contents(conn: &mut Connection, lot: LotId) -> Result<LotContents> {
    let query = sqlx::query!(
        r#"SELECT from_at, to_at,
             ARRAY(SELECT bottle_id FROM lot_bottles WHERE lot_id = $1 ORDER BY 1) AS "bottles!: Vec<BottleId>",
             ARRAY(SELECT sensor_id FROM lot_sensors WHERE lot_id = $1) AS "sensors!: Vec<SensorId>"
         FROM lots WHERE id = $1"#,
        lot.0,
    );
    let row = query.fetch_one(conn).await?;
    let span = Period { from: row.from_at, to: row.to_at };
    Ok(LotContents { span, bottles: row.bottles, sensors: row.sensors })
}

/// Removes the lot's logger tags that are not in `kept`. It also removes any tag in `bottles` that
/// was a bottle before it was named as a sensor, so that the bottle can be restored.
pub async fn remove_tags(
    tx: &mut Transaction<'_>,
    lot: LotId,
    kept: &[Epc],
    bottles: &[&Epc],
) -> Result<()> {
    let query = sqlx::query!(
        "DELETE FROM lot_sensors USING sensors s
         WHERE lot_id = $1 AND s.id = sensor_id AND s.epc IS NOT NULL
             AND (s.epc <> ALL($2) OR s.epc = ANY($3) AND set_aside_bottle_id IS NOT NULL)",
        lot.0,
        kept as _,
        bottles as _,
    );
    query.execute(&mut **tx).await?;
    changes::note(tx, Change::Lots(&[lot])).await
}

pub async fn add_sensors(tx: &mut Transaction<'_>, lot: LotId, sensors: &[SensorId]) -> Result<()> {
    let query = sqlx::query!(
        "INSERT INTO lot_sensors (lot_id, sensor_id) SELECT $1, unnest($2::bigint[]) ON CONFLICT DO NOTHING",
        lot.0,
        sensors as _,
    );
    query.execute(&mut **tx).await?;
    changes::note(tx, Change::Lots(&[lot])).await
}

/// Gives the lot this span, and `bottles` in place of `earlier_bottles`. With no `reason`, it keeps
/// the one that it has.
pub async fn set_span_and_bottles(
    tx: &mut Transaction<'_>,
    lot: LotId,
    span: Period,
    bottles: &[BottleId],
    earlier_bottles: &[BottleId],
    reason: Option<&str>,
) -> Result<()> {
    sqlx::query!(
        "WITH spanned AS (UPDATE lots SET from_at = $3, to_at = $4, reason = coalesce($6, reason) WHERE id = $1),
         dropped AS (
             DELETE FROM lot_bottles WHERE lot_id = $1 AND bottle_id IN (SELECT unnest($5::bigint[]) EXCEPT SELECT unnest($2::bigint[]))
         )
         INSERT INTO lot_bottles (lot_id, bottle_id) SELECT $1, unnest($2::bigint[]) ON CONFLICT DO NOTHING",
        lot.0,
        bottles as _,
        span.from,
        span.to,
        earlier_bottles as _,
        reason,
    )
    .execute(&mut **tx)
    .await?;
    changes::note(tx, Change::Bottles(earlier_bottles)).await?;
    changes::note(tx, Change::Lots(&[lot])).await
}

/// The time of the last sample of the files that were imported for a lot, unless that is before the
/// lot began.
pub async fn end_of_files(conn: &mut Connection, lot: LotId) -> Result<Option<Timestamp>> {
    let query = sqlx::query_scalar!(
        "SELECT max(last_at) FROM series_heads(ARRAY(
             SELECT id FROM lot_sensors JOIN sensors ON id = sensor_id
             WHERE lot_id = $1 AND epc IS NULL AND NOT is_withdrawn
         )) WHERE last_at >= (SELECT from_at FROM lots WHERE id = $1)",
        lot.0,
    );
    Ok(query.fetch_one(conn).await?)
}

/// The EPCs of a lot's bottles.
pub async fn members(conn: &mut Connection, lot: LotId) -> Result<Vec<Epc>> {
    let query = sqlx::query_scalar!(
        r#"SELECT epc AS "epc!" FROM lot_bottles JOIN bottles ON id = bottle_id WHERE lot_id = $1 ORDER BY id"#,
        lot.0,
    );
    Ok(query.fetch_all(conn).await?)
}
