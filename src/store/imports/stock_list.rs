//! A list of wines or bottles: its wines, and how many of each there should be.

use std::collections::BTreeMap;

use sqlx::types::Json;

use super::catalogue::Catalogue;
use super::{Kind, bottles};
use crate::domain::units::{ImportId, WineId};
use crate::domain::wine::WineFacts;
use crate::formats::Notes;
use crate::formats::inventory::Entry;
use crate::store::types::column;
use crate::store::{Connection, Result, wines};

/// What an import did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stored {
    pub id: ImportId,
    pub new_wines: usize,
    pub new_bottles: usize,
}

/// A wine that an import made or added to.
struct Edit {
    id: WineId,
    was: Option<WineFacts>,
    became: WineFacts,
}

/// With [`Kind::Bottles`], a row with an EPC is that bottle. Any other row is a count of its wine.
pub async fn store(
    conn: &mut Connection,
    kind: Kind,
    entries: &[Entry],
    actor: &str,
    notes: &mut Notes,
) -> Result<Stored> {
    super::take_turn(conn).await?;
    let (ids, edits) = save_wines(conn, entries, notes).await?;
    let (tagged, counted): (Vec<_>, Vec<_>) = (entries.iter().zip(ids))
        .partition(|(entry, _)| kind == Kind::Bottles && entry.bottle.is_some());
    if counted.iter().any(|(entry, _)| entry.bottle.is_some()) {
        notes.assume("EPCs were only counted. Import the file as bottles to give each its wine.");
    } else if kind == Kind::Bottles && tagged.is_empty() {
        notes.assume("No row has an EPC, so the bottles were counted as expected stock.");
    }
    let assigned = bottles::assign(conn, &tagged, &column(&edits, |edit| edit.id)).await?;

    let mut counts = BTreeMap::<(WineId, &str), i64>::new();
    for (entry, wine) in counted {
        if let Some(wine) = wine {
            let location = entry.location.as_deref().unwrap_or_default();
            *counts.entry((wine, location)).or_default() += i64::from(entry.in_stock);
        }
    }
    let codes =
        column(&tagged, |(entry, wine)| (entry.bottle.as_ref().map(|b| b.to_string()), wine));
    let digest = super::digest(&(kind, &counts, codes));
    if edits.is_empty()
        && assigned.is_empty()
        && let Some(id) = still_in_force(conn, &digest).await?
    {
        notes.assume(super::already(id));
        return Ok(Stored { id, new_wines: 0, new_bottles: 0 });
    }

    let id = super::record(conn, kind, None, &digest, actor).await?;
    sqlx::query(
        "WITH edited AS (
             INSERT INTO import_wines (import_id, wine_id, was, became)
             SELECT $1, * FROM unnest($2::bigint[], $3::jsonb[], $4::jsonb[])
         )
         INSERT INTO listed_stock (import_id, wine_id, location, bottles)
         SELECT $1, * FROM unnest($5::bigint[], $6::text[], $7::bigint[])",
    )
    .bind(id)
    .bind(column(&edits, |edit| edit.id))
    .bind(column(&edits, |edit| edit.was.as_ref().map(Json)))
    .bind(column(&edits, |edit| Json(&edit.became)))
    .bind(column(counts.keys(), |(wine, _)| *wine))
    .bind(column(counts.keys(), |(_, location)| *location))
    .bind(column(counts.values(), |count| *count))
    .execute(&mut *conn)
    .await?;
    bottles::record(conn, id, &assigned).await?;
    Ok(Stored {
        id,
        new_wines: edits.iter().filter(|edit| edit.was.is_none()).count(),
        new_bottles: assigned.iter().filter(|bottle| bottle.is_new).count(),
    })
}

/// Returns each entry's wine, and the wines that changed.
async fn save_wines(
    conn: &mut Connection,
    entries: &[Entry],
    notes: &mut Notes,
) -> Result<(Vec<Option<WineId>>, Vec<Edit>)> {
    let mut catalogue = Catalogue::new(wines::all(conn).await?);
    let places = tokio::task::block_in_place(|| {
        column(entries, |entry| entry.wine.as_ref().map(|wine| catalogue.include(wine)))
    });
    if let rows @ 1.. = catalogue.shared_gtins {
        notes.assume(format!(
            "Rows with the GTIN of another vintage: {rows}. That vintage keeps it, so these \
             bottles will not find their own wine by it."
        ));
    }
    let new = catalogue.wines.iter().filter(|slot| slot.was.is_none()).count();
    let stored = catalogue.wines.iter().filter_map(|slot| Some(slot.was.as_ref()?.0));
    // New wines come after all the stored ones.
    let ids = [Vec::from_iter(stored), wines::new_ids(conn, new).await?].concat();
    let edits: Vec<_> = (catalogue.wines.into_iter().zip(&ids))
        .filter(|(slot, _)| slot.is_changed())
        .map(|(slot, id)| Edit { id: *id, was: slot.was.map(|(_, was)| was), became: slot.facts })
        .collect();
    wines::save(conn, &column(&edits, |edit| (edit.id, &edit.became))).await?;
    Ok((column(&places, |place| place.map(|place| ids[place])), edits))
}

/// An import of the same list, unless a later list or a sale has overtaken any of its counts.
async fn still_in_force(conn: &mut Connection, digest: &[u8]) -> Result<Option<ImportId>> {
    let query = sqlx::query_scalar(
        "SELECT id FROM imports i WHERE digest = $1 AND undone_at IS NULL AND NOT EXISTS (
             SELECT FROM listed_stock own WHERE own.import_id = i.id AND (
                 EXISTS (SELECT FROM listed_stock WHERE wine_id = own.wine_id AND import_id > i.id)
                 OR EXISTS (SELECT FROM bottles WHERE wine_id = own.wine_id AND left_at > i.made_at)
             )
         ) ORDER BY id DESC LIMIT 1",
    );
    Ok(query.bind(digest).fetch_optional(conn).await?)
}

/// A wine that has been edited since, or that a bottle or another list needs, stays as it is.
pub(super) async fn undo(conn: &mut Connection, import: ImportId) -> Result<()> {
    bottles::undo(conn, import).await?;
    let query = sqlx::query_as(
        "WITH unlisted AS (DELETE FROM listed_stock WHERE import_id = $1),
         untouched AS (
             SELECT wine_id, was FROM import_wines JOIN wines w ON w.id = wine_id
             WHERE import_id = $1 AND to_jsonb(w) - 'id' - 'search' = became
         ), deleted AS (
             DELETE FROM wines w USING untouched WHERE w.id = wine_id AND was IS NULL
                 AND NOT EXISTS (SELECT FROM bottles WHERE wine_id = w.id)
                 AND NOT EXISTS (SELECT FROM listed_stock WHERE wine_id = w.id AND import_id <> $1)
         )
         SELECT wine_id, was FROM untouched WHERE was IS NOT NULL",
    );
    let earlier: Vec<(WineId, Json<WineFacts>)> = query.bind(import).fetch_all(&mut *conn).await?;
    wines::save(conn, &column(&earlier, |(id, was)| (*id, &was.0))).await
}
