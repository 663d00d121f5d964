//! Tags that turn out not to be bottles: sensors of zones and lots, and loose stoppers.
//!
//! A reader makes a bottle of every new tag. That bottle is set aside, never deleted, because the
//! tag may have been named as a sensor by mistake. Hold [`Lock::NewTags`](crate::postgres::Lock)
//! while changing any of this.

use super::changes::{self, Change};
use super::{Connection, Result, Transaction, whereabouts};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, SensorId, Timestamp, WineId};

/// The sensors of these tags. A tag that was never seen gets one, but no bottle.
pub async fn find_or_create(tx: &mut Transaction<'_>, epcs: &[Epc]) -> Result<Vec<SensorId>> {
    let query = sqlx::query_scalar!(
        r#"WITH new AS (
             INSERT INTO sensors (epc) SELECT unnest($1::bytea[]) ON CONFLICT (epc) DO NOTHING RETURNING id
         )
         SELECT id AS "id!: SensorId" FROM new UNION SELECT id FROM sensors WHERE epc = ANY($1)"#,
        epcs as _,
    );
    Ok(query.fetch_all(&mut **tx).await?)
}

/// Those of these tags that are known, but belong to no bottle.
pub async fn among(conn: &mut Connection, epcs: &[&Epc]) -> Result<Vec<Epc>> {
    if epcs.is_empty() {
        return Ok(Vec::new());
    }
    let query = sqlx::query_scalar!(
        r#"SELECT epc AS "epc!" FROM sensors WHERE epc = ANY($1) AND bottle_id IS NULL"#,
        epcs as _,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Takes their tags from these bottles, and takes the bottles out of every list.
pub async fn set_aside(tx: &mut Transaction<'_>, bottles: &[BottleId]) -> Result<()> {
    if bottles.is_empty() {
        return Ok(());
    }
    sqlx::query!(
        "WITH tags AS (
             UPDATE sensors SET bottle_id = NULL, set_aside_bottle_id = bottle_id WHERE bottle_id = ANY($1)
         ), unlisted AS (DELETE FROM verdicts WHERE bottle_id = ANY($1)),
         untroubled AS (DELETE FROM bottle_troubles WHERE bottle_id = ANY($1))
         UPDATE bottles SET epc = NULL, uri = NULL, gtin = NULL, serial = NULL, wine_id = NULL WHERE id = ANY($1)",
        bottles as _,
    )
    .execute(&mut **tx)
    .await?;
    whereabouts::refresh(tx, bottles).await
}

/// The tags whose bottles are set aside, but that no zone or lot names as a sensor any more.
pub async fn no_longer_named(conn: &mut Connection) -> Result<Vec<SensorId>> {
    let query = sqlx::query_scalar!(
        "SELECT id FROM sensors s WHERE set_aside_bottle_id IS NOT NULL AND bottle_id IS NULL AND epc IS NOT NULL
             AND NOT EXISTS (SELECT FROM lot_sensors WHERE sensor_id = s.id)
             AND NOT EXISTS (SELECT FROM zone_sensors WHERE sensor_id = s.id AND to_at = $1)",
        Timestamp::MAX,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Gives a tag back to the bottle that was set aside for it, and says whether there was one. The
/// bottle gets `wine` again, or else the wine that has its GTIN.
pub async fn restore(
    tx: &mut Transaction<'_>,
    tag: SensorId,
    wine: Option<WineId>,
) -> Result<bool> {
    let query = sqlx::query!(
        r#"UPDATE sensors SET bottle_id = set_aside_bottle_id, set_aside_bottle_id = NULL, fitted_at = NULL, retired_at = NULL
         WHERE id = $1 AND set_aside_bottle_id IS NOT NULL RETURNING bottle_id AS "bottle!", epc AS "epc!""#,
        tag.0,
    );
    let Some(found) = query.fetch_optional(&mut **tx).await? else { return Ok(false) };
    set_epc(tx, found.bottle, &found.epc).await?;
    sqlx::query!(
        "WITH listed AS (INSERT INTO verdicts (bottle_id) VALUES ($1))
         UPDATE bottles b SET wine_id = coalesce(
             (SELECT id FROM wines WHERE id = $2), (SELECT id FROM wines WHERE gtin = b.gtin)
         ) WHERE id = $1",
        found.bottle.0,
        wine as _,
    )
    .execute(&mut **tx)
    .await?;
    whereabouts::refresh(tx, &[found.bottle]).await?;
    Ok(true)
}

/// Makes `epc` the code that the bottle is known by.
pub async fn set_epc(tx: &mut Transaction<'_>, bottle: BottleId, epc: &Epc) -> Result<()> {
    let query = sqlx::query!(
        "UPDATE bottles SET epc = $2, uri = $3, gtin = $4, serial = $5 WHERE id = $1",
        bottle.0,
        epc.bytes(),
        epc.uri(),
        epc.gtin().map(|gtin| gtin.to_string()),
        epc.serial(),
    );
    query.execute(&mut **tx).await?;
    changes::note(tx, Change::Bottles(&[bottle])).await
}
