//! The bottles that an imported list made or gave a wine, and the statements that take that back.

use std::collections::HashMap;

use crate::domain::units::{BottleId, ImportId, WineId};
use crate::store::changes::{self, Change};
use crate::store::types::column;
use crate::store::{Result, Transaction, whereabouts};

/// A bottle that a row of a list names.
#[derive(Debug, Clone, Copy)]
pub struct ListedBottle {
    pub id: BottleId,
    /// `None` leaves it the wine that it has.
    pub wine: Option<WineId>,
    /// Whether this import made it.
    pub is_new: bool,
}

/// A bottle that an import made, or whose wine it changed.
#[derive(Debug, Clone, Copy)]
pub struct BottleEdit {
    pub id: BottleId,
    pub is_new: bool,
    pub was: Option<WineId>,
    pub became: Option<WineId>,
}

/// Gives the bottles their wines, and returns those that are new or have changed.
pub async fn set_wines(
    tx: &mut Transaction<'_>,
    bottles: &[ListedBottle],
) -> Result<Vec<BottleEdit>> {
    whereabouts::lock(tx, &column(bottles.iter().filter(|it| !it.is_new), |it| it.id)).await?;
    let query = sqlx::query_as!(
        BottleEdit,
        r#"WITH wanted AS (
             SELECT b.id, n.is_new, b.wine_id AS was, coalesce(n.wine_id, b.wine_id) AS became
             FROM unnest($1::bigint[], $2::bigint[], $3::boolean[]) AS n (id, wine_id, is_new)
             JOIN bottles b USING (id)
         ), updated AS (
             UPDATE bottles b SET wine_id = became FROM wanted w
             WHERE b.id = w.id AND became IS DISTINCT FROM was
         )
         SELECT id, is_new AS "is_new!", was, became AS "became: WineId" FROM wanted WHERE is_new OR became IS DISTINCT FROM was"#,
        column(bottles, |bottle| bottle.id) as _,
        column(bottles, |bottle| bottle.wine) as _,
        &column(bottles, |bottle| bottle.is_new),
    );
    let edits = query.fetch_all(&mut **tx).await?;
    changes::note(tx, Change::Bottles(&column(&edits, |edit| edit.id))).await?;
    Ok(edits)
}

pub async fn record(
    tx: &mut Transaction<'_>,
    import: ImportId,
    edits: &[BottleEdit],
) -> Result<()> {
    sqlx::query!(
        "INSERT INTO import_bottles (import_id, bottle_id, is_new, was, became)
         SELECT $1, * FROM unnest($2::bigint[], $3::boolean[], $4::bigint[], $5::bigint[])",
        import.0,
        column(edits, |edit| edit.id) as _,
        &column(edits, |edit| edit.is_new),
        column(edits, |edit| edit.was) as _,
        column(edits, |edit| edit.became) as _,
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// The bottles that the import made and that have never been seen, each with the wine that it gave
/// them. Nothing can be added to them until the transaction ends.
pub async fn lock_unseen(
    tx: &mut Transaction<'_>,
    import: ImportId,
) -> Result<HashMap<BottleId, Option<WineId>>> {
    // This waits for any first samples that are being stored, so that later statements see them.
    // Like a writer of samples, it locks tags before bottles.
    sqlx::query!(
        "SELECT FROM sensors s JOIN import_bottles i USING (bottle_id)
         WHERE i.import_id = $1 AND i.is_new AND s.tid IS NULL
             AND s.id NOT IN (SELECT sensor_id FROM series_heads(ARRAY(
                 SELECT id FROM sensors JOIN import_bottles USING (bottle_id) WHERE import_id = $1 AND is_new
             )))
         ORDER BY s.id FOR UPDATE OF s",
        import.0,
    )
    .execute(&mut **tx)
    .await?;
    let query = sqlx::query!(
        "SELECT i.bottle_id, i.became FROM import_bottles i JOIN bottles b ON b.id = i.bottle_id
         WHERE i.import_id = $1 AND i.is_new AND b.first_seen IS NULL ORDER BY b.id FOR UPDATE OF b",
        import.0,
    );
    let rows = query.fetch_all(&mut **tx).await?;
    Ok(rows.into_iter().map(|row| (row.bottle_id, row.became)).collect())
}

/// Deletes these bottles and their tags for good.
pub async fn delete(tx: &mut Transaction<'_>, bottles: &[BottleId]) -> Result<()> {
    let query = sqlx::query!(
        "WITH tags AS (DELETE FROM sensors WHERE bottle_id = ANY($1)) DELETE FROM bottles WHERE id = ANY($1)",
        bottles as _,
    );
    query.execute(&mut **tx).await?;
    Ok(())
}

/// Gives each bottle the wine that it had before the import, unless it has been given another since.
pub async fn restore_wines(tx: &mut Transaction<'_>, import: ImportId) -> Result<()> {
    let query = sqlx::query_scalar!(
        "WITH locked AS (
             SELECT i.bottle_id, i.was FROM import_bottles i JOIN bottles b ON b.id = i.bottle_id
             WHERE i.import_id = $1 AND b.wine_id = i.became ORDER BY b.id FOR NO KEY UPDATE OF b
         )
         UPDATE bottles b SET wine_id = (SELECT id FROM wines WHERE id = was) FROM locked
         WHERE b.id = bottle_id RETURNING b.id",
        import.0,
    );
    let restored = query.fetch_all(&mut **tx).await?;
    changes::note(tx, Change::Bottles(&restored)).await
}
