//! The tagged bottles of an imported list: making them, giving them their wines, and taking that back.

use std::collections::BTreeMap;

use crate::domain::units::{BottleId, ImportId, WineId};
use crate::formats::inventory::Entry;
use crate::store::bottles::{self, BottleRef, Match};
use crate::store::changes::{self, Change};
use crate::store::db::Lock;
use crate::store::types::column;
use crate::store::{Connection, Error, Result, wines};

/// A bottle that an import made, or whose wine it changed.
#[derive(Debug, Clone, Copy)]
pub struct Assigned {
    id: BottleId,
    pub is_new: bool,
    was: Option<WineId>,
    became: Option<WineId>,
}

/// Gives each row's bottle its wine, and the `edited` wines the unassigned bottles with their GTIN.
pub async fn assign(
    conn: &mut Connection,
    rows: &[(&Entry, Option<WineId>)],
    edited: &[WineId],
) -> Result<Vec<Assigned>> {
    let claimed = wines::claim_by_gtin(conn, edited).await?.into_iter();
    let mut assigned: BTreeMap<_, _> = claimed
        .map(|(id, wine)| (id, Assigned { id, is_new: false, was: None, became: Some(wine) }))
        .collect();
    let wanted = find_or_create(conn, rows).await?;
    let query = sqlx::query_as(
        "WITH wanted AS (
             SELECT b.id, n.is_new, b.wine_id AS was, coalesce(n.wine_id, b.wine_id) AS became
             FROM unnest($1::bigint[], $2::bigint[], $3::boolean[]) AS n (id, wine_id, is_new)
             JOIN bottles b USING (id)
         ), updated AS (
             UPDATE bottles b SET wine_id = became FROM wanted w
             WHERE b.id = w.id AND became IS DISTINCT FROM was
         )
         SELECT * FROM wanted WHERE is_new OR became IS DISTINCT FROM was",
    );
    let changed: Vec<(BottleId, bool, Option<WineId>, Option<WineId>)> = query
        .bind(column(wanted.keys(), |id| *id))
        .bind(column(wanted.values(), |wanted| wanted.wine))
        .bind(column(wanted.values(), |wanted| wanted.is_new))
        .fetch_all(&mut *conn)
        .await?;
    for (id, is_new, was, became) in changed {
        let was = was.filter(|_| !is_new);
        assigned.entry(id).or_insert(Assigned { id, is_new, was, became }).became = became;
    }
    changes::note(conn, Change::Bottles(&column(assigned.keys(), |id| *id))).await?;
    Ok(assigned.into_values().collect())
}

struct Wanted {
    line: u32,
    wine: Option<WineId>,
    is_new: bool,
}

/// Leaves out the rows that are not stock.
async fn find_or_create(
    conn: &mut Connection,
    rows: &[(&Entry, Option<WineId>)],
) -> Result<BTreeMap<BottleId, Wanted>> {
    let (rows, codes): (Vec<_>, Vec<BottleRef>) = (rows.iter())
        .filter(|(entry, _)| entry.in_stock > 0)
        .filter_map(|(entry, wine)| Some(((entry.line, *wine), entry.bottle.clone()?.into())))
        .unzip();
    let before = bottles::find(conn, &codes).await?;
    bottles::create_unseen(conn, &codes).await?;
    let after = bottles::find(conn, &codes).await?;
    let mut wanted = BTreeMap::new();
    for (index, (line, wine)) in rows.into_iter().enumerate() {
        let refuse = |cause: String| Error::Invalid(format!("line {line}: {cause}"));
        let id = after[index].id().ok_or_else(|| {
            let advice = "give the EPC of a bottle's own stopper, in hexadecimal";
            refuse(format!("{} is not one bottle; {advice}", codes[index]))
        })?;
        let first =
            wanted.entry(id).or_insert(Wanted { line, wine, is_new: before[index] == Match::None });
        if first.wine != wine {
            return Err(refuse(format!("line {} gives this bottle another wine", first.line)));
        }
    }
    Ok(wanted)
}

pub async fn record(conn: &mut Connection, import: ImportId, bottles: &[Assigned]) -> Result<()> {
    sqlx::query(
        "INSERT INTO import_bottles (import_id, bottle_id, is_new, was, became)
         SELECT $1, * FROM unnest($2::bigint[], $3::boolean[], $4::bigint[], $5::bigint[])",
    )
    .bind(import)
    .bind(column(bottles, |bottle| bottle.id))
    .bind(column(bottles, |bottle| bottle.is_new))
    .bind(column(bottles, |bottle| bottle.was))
    .bind(column(bottles, |bottle| bottle.became))
    .execute(conn)
    .await?;
    Ok(())
}

/// A bottle that the import made is deleted only if nothing else is known about it.
pub async fn undo(conn: &mut Connection, import: ImportId) -> Result<()> {
    Lock::NewTags.hold(conn).await?;
    // Waits for any first samples that are being stored, so that the next statement sees their series.
    sqlx::query(
        "SELECT FROM sensors s JOIN import_bottles i USING (bottle_id)
         WHERE i.import_id = $1 AND i.is_new AND s.tid IS NULL
             AND NOT EXISTS (SELECT FROM series WHERE sensor_id = s.id)
         ORDER BY s.id FOR UPDATE OF s",
    )
    .bind(import)
    .execute(&mut *conn)
    .await?;
    sqlx::query(
        "WITH unused AS (
             SELECT b.id, s.id AS sensor_id
             FROM import_bottles i JOIN bottles b ON b.id = i.bottle_id JOIN sensors s USING (epc)
             WHERE i.import_id = $1 AND i.is_new AND b.wine_id IS NOT DISTINCT FROM i.became
                 AND b.first_seen IS NULL AND b.left_at IS NULL AND s.tid IS NULL
                 AND NOT EXISTS (SELECT FROM lot_bottles WHERE bottle_id = b.id)
                 AND NOT EXISTS (SELECT FROM absences WHERE bottle_id = b.id)
                 AND NOT EXISTS (SELECT FROM amended_bottles WHERE bottle_id = b.id)
                 AND NOT EXISTS (SELECT FROM vouched_bottles WHERE bottle_id = b.id)
                 AND NOT EXISTS (SELECT FROM sensors WHERE bottle_id = b.id AND id <> s.id)
                 AND NOT EXISTS (SELECT FROM series WHERE sensor_id = s.id)
                 AND NOT EXISTS (SELECT FROM corrections WHERE sensor_id = s.id)
                 AND NOT EXISTS (SELECT FROM lot_sensors WHERE sensor_id = s.id)
                 AND NOT EXISTS (SELECT FROM zone_sensors WHERE sensor_id = s.id)
         ), tags AS (DELETE FROM sensors WHERE id IN (SELECT sensor_id FROM unused))
         DELETE FROM bottles WHERE id IN (SELECT id FROM unused)",
    )
    .bind(import)
    .execute(&mut *conn)
    .await?;
    let query = sqlx::query_scalar(
        "UPDATE bottles b SET wine_id = (SELECT id FROM wines WHERE id = i.was) FROM import_bottles i
         WHERE i.import_id = $1 AND b.id = i.bottle_id AND b.wine_id = i.became RETURNING b.id",
    );
    let restored: Vec<BottleId> = query.bind(import).fetch_all(&mut *conn).await?;
    changes::note(conn, Change::Bottles(&restored)).await
}
