//! The wines that an imported list made or filled in, and the stock that it says there should be.

use std::collections::BTreeMap;

use super::Digest;
use crate::domain::units::{ImportId, WineId};
use crate::domain::wine::WineFacts;
use crate::store::types::column;
use crate::store::{Connection, Result, Transaction, wines};

/// A wine that an import made or added to.
#[derive(Debug)]
pub struct WineEdit {
    pub id: WineId,
    /// `None` if the import made it.
    pub was: Option<WineFacts>,
    pub became: WineFacts,
}

/// How many bottles a list has of each wine at each location. A location may be empty.
pub type ListedStock<'a> = BTreeMap<(WineId, &'a str), i64>;

pub async fn record(
    tx: &mut Transaction<'_>,
    import: ImportId,
    edits: &[WineEdit],
    stock: &ListedStock<'_>,
) -> Result<()> {
    sqlx::query!(
        "WITH edited AS (
             INSERT INTO import_wines (import_id, wine_id, was, became)
             SELECT $1, * FROM unnest($2::bigint[], $3::jsonb[], $4::jsonb[])
         )
         INSERT INTO listed_stock (import_id, wine_id, location, bottles)
         SELECT $1, * FROM unnest($5::bigint[], $6::text[], $7::bigint[])",
        import.0,
        column(edits, |edit| edit.id) as _,
        column(edits, |edit| edit.was.as_ref()) as _,
        column(edits, |edit| &edit.became) as _,
        column(stock.keys(), |(wine, _)| *wine) as _,
        column(stock.keys(), |(_, location)| *location) as _,
        &column(stock.values(), |count| *count),
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}

/// An import of the same list whose counts all still hold: no later list has any of its wines, and no
/// bottle of them has left the stock since.
pub async fn find_same_in_force(
    conn: &mut Connection,
    digest: &Digest,
) -> Result<Option<ImportId>> {
    let query = sqlx::query_scalar!(
        "SELECT id FROM imports i WHERE digest = $1 AND undone_at IS NULL AND NOT EXISTS (
             SELECT FROM listed_stock own WHERE own.import_id = i.id AND (
                 EXISTS (SELECT FROM listed_stock WHERE wine_id = own.wine_id AND import_id > i.id)
                 OR EXISTS (SELECT FROM bottles WHERE wine_id = own.wine_id AND left_at > i.made_at)
             )
         ) ORDER BY id DESC LIMIT 1",
        digest.0,
    );
    Ok(query.fetch_optional(conn).await?)
}

/// Removes the import's stock, and puts its wines back as they were. A wine that has been edited
/// since stays as it is, and so does a new wine that a bottle or another list needs.
pub async fn undo(tx: &mut Transaction<'_>, import: ImportId) -> Result<()> {
    let query = sqlx::query!(
        r#"WITH unlisted AS (DELETE FROM listed_stock WHERE import_id = $1),
         untouched AS (
             SELECT wine_id, was FROM import_wines JOIN wines w ON w.id = wine_id
             WHERE import_id = $1 AND to_jsonb(w) - 'id' - 'search' = became
         ), deleted AS (
             DELETE FROM wines w USING untouched WHERE w.id = wine_id AND was IS NULL
                 AND NOT EXISTS (SELECT FROM bottles WHERE wine_id = w.id)
                 AND NOT EXISTS (SELECT FROM listed_stock WHERE wine_id = w.id AND import_id <> $1)
         )
         SELECT wine_id, was AS "was!" FROM untouched WHERE was IS NOT NULL"#,
        import.0,
    );
    let earlier = query.fetch_all(&mut **tx).await?;
    wines::save(tx, &column(&earlier, |row| (row.wine_id, &row.was))).await
}
