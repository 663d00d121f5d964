//! Lots: bottles that travelled or were stored together, and the loggers that went with them.

use serde::Serialize;
use utoipa::ToSchema;

use super::amendments::{self, Attribution, Details};
use super::bottles::{self, BottleRef};
use super::changes::{self, Change};
use super::{Connection, Cursor, Error, Limit, Page, Result, sensor_tags};
use crate::domain::evidence::AmendmentKind;
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, LotId, Name, Period, SensorId, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, sqlx::FromRow, ToSchema)]
pub struct Lot {
    #[serde(skip)]
    pub id: LotId,
    pub name: Name,
    /// Its sensors speak for its bottles from this moment. Null for since always.
    pub from: Option<Timestamp>,
    /// And until this one. If it is null, they are only suspects once a bottle has arrived.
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

/// A lot as it is to be.
#[derive(Debug, Clone, Copy)]
pub struct Plan<'a> {
    pub span: Period,
    /// An EPC that was never seen becomes a bottle.
    pub bottles: &'a [BottleRef],
    pub sensors: &'a [Epc],
}

/// What a lot gives its bottles.
#[derive(sqlx::FromRow)]
struct Contents {
    from_at: Timestamp,
    to_at: Timestamp,
    bottles: Vec<BottleId>,
    sensors: Vec<SensorId>,
}

/// Creates or replaces a lot. Files imported for it stay with it. Call it in a transaction.
pub async fn put(
    conn: &mut Connection,
    name: &Name,
    plan: Plan<'_>,
    act: Attribution<'_>,
) -> Result<()> {
    // The update changes nothing, but locks a lot that exists.
    let id: LotId = sqlx::query_scalar(
        "INSERT INTO lots (name, from_at, to_at) VALUES ($1, $2, $3)
         ON CONFLICT (name) DO UPDATE SET name = $1 RETURNING id",
    )
    .bind(name)
    .bind(plan.span.from)
    .bind(plan.span.to)
    .fetch_one(&mut *conn)
    .await?;
    let before = contents(conn, id).await?;

    // First, so that a tag can be moved from the lot's sensors to its bottles in one step.
    let unlink = sqlx::query(
        "DELETE FROM lot_sensors USING sensors s
         WHERE lot_id = $1 AND s.id = sensor_id AND s.epc IS NOT NULL
             AND (s.epc <> ALL($2) OR s.epc = ANY($3) AND set_aside_bottle_id IS NOT NULL)",
    );
    let named_as_bottles: Vec<_> = plan.bottles.iter().filter_map(BottleRef::epc).collect();
    unlink.bind(id).bind(plan.sensors).bind(named_as_bottles).execute(&mut *conn).await?;
    sensor_tags::restore_unnamed(conn).await?;

    let bottles = bottles::require_or_create_all(conn, plan.bottles).await?;
    sqlx::query(
        "WITH spanned AS (UPDATE lots SET from_at = $3, to_at = $4, reason = coalesce($6, reason) WHERE id = $1),
         dropped AS (
             DELETE FROM lot_bottles WHERE lot_id = $1 AND bottle_id IN (SELECT unnest($5::bigint[]) EXCEPT SELECT unnest($2::bigint[]))
         )
         INSERT INTO lot_bottles (lot_id, bottle_id) SELECT $1, unnest($2::bigint[]) ON CONFLICT DO NOTHING",
    )
    .bind(id)
    .bind(&bottles)
    .bind(plan.span.from)
    .bind(plan.span.to)
    .bind(&before.bottles)
    .bind(act.reason)
    .execute(&mut *conn)
    .await?;
    // After the bottles have joined, so that a logger on one of them stays its stopper.
    let sensors = sensor_tags::dedicate(conn, plan.sensors).await?;
    let link = sqlx::query(
        "INSERT INTO lot_sensors (lot_id, sensor_id) SELECT $1, unnest($2::bigint[]) ON CONFLICT DO NOTHING",
    );
    link.bind(id).bind(sensors).execute(&mut *conn).await?;

    changes::note(conn, Change::Bottles(&before.bottles)).await?;
    changes::note(conn, Change::Lots(&[id])).await?;
    let losers = before.bottles_that_lose_samples(&contents(conn, id).await?);
    if !losers.is_empty() {
        let span = Period { from: before.from_at, to: before.to_at };
        let details = Details { lot_id: Some(id), removed: before.sensors, ..Details::default() };
        amendments::record(conn, &losers, (AmendmentKind::Lot, span), &details, act).await?;
    }
    Ok(())
}

async fn contents(conn: &mut Connection, lot: LotId) -> Result<Contents> {
    let query = sqlx::query_as(
        "SELECT from_at, to_at, ARRAY(SELECT bottle_id FROM lot_bottles WHERE lot_id = $1 ORDER BY 1) AS bottles,
             ARRAY(SELECT sensor_id FROM lot_sensors WHERE lot_id = $1) AS sensors
         FROM lots WHERE id = $1",
    );
    Ok(query.bind(lot).fetch_one(conn).await?)
}

impl Contents {
    /// Those for which some of the lot's samples may count less once it has the contents `after`.
    /// It may have none yet, since a logger's file often comes late.
    fn bottles_that_lose_samples(&self, after: &Self) -> Vec<BottleId> {
        let all_lose = after.from_at > self.from_at
            || after.to_at < self.to_at
            // Its loggers are only suspects once a bottle has arrived, which depends on its start.
            || after.to_at == Timestamp::MAX && (after.from_at, after.to_at) != (self.from_at, self.to_at)
            || self.sensors.iter().any(|sensor| !after.sensors.contains(sensor));
        let loses = |bottle: &BottleId| all_lose || after.bottles.binary_search(bottle).is_err();
        self.bottles.iter().copied().filter(loses).collect()
    }
}

/// The time of the last sample of the files that were imported for a lot, unless that is before it began.
pub async fn end_of_files(conn: &mut Connection, lot: LotId) -> Result<Option<Timestamp>> {
    let query = sqlx::query_scalar(
        "SELECT max(last_at) FROM lot_sensors JOIN series USING (sensor_id) JOIN sensors ON id = sensor_id
         WHERE lot_id = $1 AND epc IS NULL AND NOT is_withdrawn AND last_at >= (SELECT from_at FROM lots WHERE id = $1)",
    );
    Ok(query.bind(lot).fetch_one(conn).await?)
}

/// The EPCs of a lot's bottles.
pub async fn members(conn: &mut Connection, lot: LotId) -> Result<Vec<Epc>> {
    let query = sqlx::query_scalar(
        "SELECT epc FROM lot_bottles JOIN bottles ON id = bottle_id WHERE lot_id = $1 ORDER BY id",
    );
    Ok(query.bind(lot).fetch_all(conn).await?)
}
