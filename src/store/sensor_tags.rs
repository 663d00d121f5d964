//! Tags that turn out not to be bottles: a zone's or lot's sensors, and loose stoppers.
//!
//! A reader takes every new tag for a bottle. That bottle is set aside, never deleted, because the
//! tag may have been named by mistake. Call each function in a transaction.

use super::changes::{self, Change};
use super::db::Lock;
use super::{Connection, Result, whereabouts};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, SensorId, Timestamp, WineId};

/// The sensors of tags that are to measure a zone or lot. One that was taken for a bottle stops
/// being one, unless it has a wine or anything else of a real bottle's.
pub(super) async fn dedicate(conn: &mut Connection, epcs: &[Epc]) -> Result<Vec<SensorId>> {
    if epcs.is_empty() {
        return Ok(Vec::new());
    }
    Lock::NewTags.hold(conn).await?;
    let mistaken = sqlx::query_scalar(
        "SELECT id FROM bottles b WHERE epc = ANY($1) AND wine_id IS NULL AND left_at IS NULL
             AND NOT EXISTS (SELECT FROM lot_bottles WHERE bottle_id = b.id)
             AND NOT EXISTS (SELECT FROM absences WHERE bottle_id = b.id)
             AND NOT EXISTS (SELECT FROM sensors WHERE bottle_id = b.id AND epc IS DISTINCT FROM b.epc)
         ORDER BY id FOR NO KEY UPDATE",
    );
    let mistaken: Vec<BottleId> = mistaken.bind(epcs).fetch_all(&mut *conn).await?;
    set_aside(conn, &mistaken).await?;
    let query = sqlx::query_scalar(
        "WITH new AS (
             INSERT INTO sensors (epc) SELECT unnest($1::bytea[]) ON CONFLICT (epc) DO NOTHING RETURNING id
         )
         SELECT id FROM new UNION SELECT id FROM sensors WHERE epc = ANY($1)",
    );
    Ok(query.bind(epcs).fetch_all(conn).await?)
}

/// Those of these tags that are known, but as no bottle's.
pub(super) async fn among(conn: &mut Connection, epcs: &[&Epc]) -> Result<Vec<Epc>> {
    if epcs.is_empty() {
        return Ok(Vec::new());
    }
    let query =
        sqlx::query_scalar("SELECT epc FROM sensors WHERE epc = ANY($1) AND bottle_id IS NULL");
    Ok(query.bind(epcs).fetch_all(conn).await?)
}

/// Takes their tags from these bottles, and the bottles out of every list.
pub(super) async fn set_aside(conn: &mut Connection, bottles: &[BottleId]) -> Result<()> {
    if bottles.is_empty() {
        return Ok(());
    }
    sqlx::query(
        "WITH tags AS (
             UPDATE sensors SET bottle_id = NULL, set_aside_bottle_id = bottle_id WHERE bottle_id = ANY($1)
         ), unlisted AS (DELETE FROM verdicts WHERE bottle_id = ANY($1)),
         untroubled AS (DELETE FROM bottle_troubles WHERE bottle_id = ANY($1))
         UPDATE bottles SET epc = NULL, uri = NULL, gtin = NULL, serial = NULL, wine_id = NULL WHERE id = ANY($1)",
    )
    .bind(bottles)
    .execute(&mut *conn)
    .await?;
    whereabouts::refresh(conn, bottles).await
}

/// Brings back the bottles whose tags no zone or lot names any more.
pub(super) async fn restore_unnamed(conn: &mut Connection) -> Result<()> {
    let unnamed = sqlx::query_scalar(
        "SELECT id FROM sensors s WHERE set_aside_bottle_id IS NOT NULL AND bottle_id IS NULL AND epc IS NOT NULL
             AND NOT EXISTS (SELECT FROM lot_sensors WHERE sensor_id = s.id)
             AND NOT EXISTS (SELECT FROM zone_sensors WHERE sensor_id = s.id AND to_at = $1)",
    );
    let unnamed: Vec<SensorId> = unnamed.bind(Timestamp::MAX).fetch_all(&mut *conn).await?;
    for tag in unnamed {
        restore(conn, tag, None).await?;
    }
    Ok(())
}

/// Gives a tag back to the bottle that it was taken for, and says whether there was one. The bottle
/// gets `wine` again, or else finds one by its GTIN.
pub(super) async fn restore(
    conn: &mut Connection,
    tag: SensorId,
    wine: Option<WineId>,
) -> Result<bool> {
    Lock::NewTags.hold(conn).await?;
    let query = sqlx::query_as(
        "UPDATE sensors SET bottle_id = set_aside_bottle_id, set_aside_bottle_id = NULL, fitted_at = NULL, retired_at = NULL
         WHERE id = $1 AND set_aside_bottle_id IS NOT NULL RETURNING bottle_id, epc",
    );
    let found: Option<(BottleId, Epc)> = query.bind(tag).fetch_optional(&mut *conn).await?;
    let Some((bottle, epc)) = found else { return Ok(false) };
    give_epc(conn, bottle, &epc).await?;
    sqlx::query(
        "WITH listed AS (INSERT INTO verdicts (bottle_id) VALUES ($1))
         UPDATE bottles b SET wine_id = coalesce(
             (SELECT id FROM wines WHERE id = $2), (SELECT id FROM wines WHERE gtin = b.gtin)
         ) WHERE id = $1",
    )
    .bind(bottle)
    .bind(wine)
    .execute(&mut *conn)
    .await?;
    whereabouts::refresh(conn, &[bottle]).await?;
    Ok(true)
}

/// Makes `epc` the code that the bottle is known by.
pub(super) async fn give_epc(conn: &mut Connection, bottle: BottleId, epc: &Epc) -> Result<()> {
    sqlx::query("UPDATE bottles SET epc = $2, uri = $3, gtin = $4, serial = $5 WHERE id = $1")
        .bind(bottle)
        .bind(epc)
        .bind(epc.uri().map(|uri| uri.to_string()))
        .bind(epc.gtin().map(|gtin| gtin.to_string()))
        .bind(epc.serial().map(|serial| serial.to_string()))
        .execute(&mut *conn)
        .await?;
    changes::note(conn, Change::Bottles(&[bottle])).await
}
