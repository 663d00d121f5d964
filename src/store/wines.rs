//! Wines: what is in the bottles.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::db::Lock;
use super::types::column;
use super::{Connection, Cursor, Error, Limit, Page, Result};
use crate::domain::tag::Gtin;
use crate::domain::units::{BottleId, WineId, fold_for_search};
use crate::domain::wine::WineFacts;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, sqlx::FromRow, ToSchema)]
pub struct Wine {
    pub id: WineId,
    pub producer: Option<String>,
    pub name: String,
    /// Null for a non-vintage wine.
    pub vintage: Option<i16>,
    pub style: Option<String>,
    pub size_ml: Option<i32>,
    pub gtin: Option<String>,
    /// Null leaves the choice to its style, else to the default.
    pub policy: Option<String>,
}

/// Says what is in these bottles, or that nobody knows.
pub async fn assign(
    conn: &mut Connection,
    bottles: &[BottleId],
    wine: Option<WineId>,
) -> Result<()> {
    if let Some(wine) = wine {
        let found = sqlx::query("SELECT FROM wines WHERE id = $1 FOR KEY SHARE").bind(wine);
        let missing = || Error::Invalid(format!("wine: there is no wine {wine}"));
        found.fetch_optional(&mut *conn).await?.ok_or_else(missing)?;
    }
    let query = sqlx::query("UPDATE bottles SET wine_id = $2 WHERE id = ANY($1)");
    query.bind(bottles).bind(wine).execute(&mut *conn).await?;
    changes::note(conn, Change::Bottles(bottles)).await
}

/// Oldest first. `q` is words of the wine, without regard to case or accents.
pub async fn list(
    conn: &mut Connection,
    q: Option<&str>,
    gtin: Option<Gtin>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<Wine>> {
    let folded = fold_for_search(q.unwrap_or_default());
    let wines = sqlx::query_as(
        "SELECT * FROM wines
         WHERE NOT EXISTS (SELECT FROM unnest($1::text[]) AS word WHERE strpos(search, word) = 0)
             AND ($2::text IS NULL OR gtin = $2) AND id > $3
         ORDER BY id LIMIT $4",
    )
    .bind(Vec::from_iter(folded.split_whitespace()))
    .bind(gtin.map(|gtin| gtin.to_string()))
    .bind(cursor.unwrap_or_default().0)
    .bind(limit.rows())
    .fetch_all(conn)
    .await?;
    Ok(Page::new(wines, limit, |wine: &Wine| Cursor::after(wine.id.0)))
}

pub async fn get(conn: &mut Connection, id: WineId) -> Result<Wine> {
    let query = sqlx::query_as("SELECT * FROM wines WHERE id = $1");
    query.bind(id).fetch_optional(conn).await?.ok_or_else(|| not_found(id))
}

/// A wine that is about to be changed. It stays locked until the transaction ends.
pub async fn lock(conn: &mut Connection, id: WineId) -> Result<WineFacts> {
    let query = sqlx::query_scalar(
        "SELECT to_jsonb(w) - 'id' - 'search' FROM wines w WHERE id = $1 FOR NO KEY UPDATE",
    );
    let facts: Option<Json<_>> = query.bind(id).fetch_optional(conn).await?;
    facts.map(|facts| facts.0).ok_or_else(|| not_found(id))
}

pub async fn all(conn: &mut Connection) -> Result<BTreeMap<WineId, WineFacts>> {
    let query = sqlx::query_as("SELECT id, to_jsonb(w) - 'id' - 'search' FROM wines w");
    let rows: Vec<(WineId, Json<WineFacts>)> = query.fetch_all(conn).await?;
    Ok(rows.into_iter().map(|(id, facts)| (id, facts.0)).collect())
}

fn not_found(id: WineId) -> Error {
    Error::NotFound(format!("there is no wine {id}"))
}

/// Call it in a transaction.
pub async fn create(conn: &mut Connection, facts: &WineFacts) -> Result<WineId> {
    let id = new_ids(conn, 1).await?[0];
    update(conn, id, facts).await?;
    Ok(id)
}

/// Bottles with its GTIN and no wine become this wine. Call it in a transaction.
pub async fn update(conn: &mut Connection, id: WineId, facts: &WineFacts) -> Result<()> {
    save(conn, &[(id, facts)]).await?;
    claim_by_gtin(conn, &[id]).await.map(drop)
}

pub(super) async fn new_ids(conn: &mut Connection, count: usize) -> Result<Vec<WineId>> {
    let query = sqlx::query_scalar(
        "SELECT nextval(pg_get_serial_sequence('wines', 'id')) FROM generate_series(1, $1)",
    );
    Ok(query.bind(count as i64).fetch_all(conn).await?)
}

/// Makes or replaces these wines.
pub(super) async fn save(conn: &mut Connection, wines: &[(WineId, &WineFacts)]) -> Result<()> {
    let ids = column(wines, |(id, _)| *id);
    let saved = sqlx::query(
        "INSERT INTO wines (id, producer, name, vintage, style, size_ml, gtin, policy, search)
         OVERRIDING SYSTEM VALUE
         SELECT n.id, w.producer, w.name, w.vintage, w.style, w.size_ml, w.gtin, w.policy, n.search
         FROM unnest($1::bigint[], $2::jsonb[], $3::text[]) AS n (id, facts, search),
             jsonb_populate_record(NULL::wines, n.facts) w
         ON CONFLICT (id) DO UPDATE SET producer = excluded.producer, name = excluded.name,
             vintage = excluded.vintage, style = excluded.style, size_ml = excluded.size_ml,
             gtin = excluded.gtin, policy = excluded.policy, search = excluded.search",
    )
    .bind(&ids)
    .bind(column(wines, |(_, facts)| Json(facts)))
    .bind(column(wines, |(_, facts)| facts.search_words()))
    .execute(&mut *conn)
    .await;
    let taken = || "gtin: another wine has this GTIN".into();
    saved.map_err(|error| Error::from(error).on_constraint("one_wine_for_each_gtin", taken))?;
    changes::note(conn, Change::Wines(&ids)).await
}

/// Gives these wines the bottles that carry their GTIN and have no wine, and returns those.
pub(super) async fn claim_by_gtin(
    conn: &mut Connection,
    wines: &[WineId],
) -> Result<Vec<(BottleId, WineId)>> {
    // Else a tag that is being seen for the first time could miss its wine, and be missed here.
    Lock::NewTags.hold(conn).await?;
    let query = sqlx::query_as(
        "UPDATE bottles b SET wine_id = w.id FROM wines w
         WHERE w.id = ANY($1) AND b.gtin = w.gtin AND b.wine_id IS NULL RETURNING b.id, w.id",
    );
    let claimed: Vec<(BottleId, WineId)> = query.bind(wines).fetch_all(&mut *conn).await?;
    changes::note(conn, Change::Bottles(&column(&claimed, |(bottle, _)| *bottle))).await?;
    Ok(claimed)
}

/// Only a wine that no bottle has, sold ones included.
pub async fn delete(conn: &mut Connection, id: WineId) -> Result<()> {
    let deleted = sqlx::query("DELETE FROM wines WHERE id = $1").bind(id).execute(conn).await;
    let in_use = || format!("wine {id} has bottles; give them another wine first");
    deleted.map_err(|error| Error::from(error).on_constraint("bottles_wine_id_fkey", in_use))?;
    Ok(())
}
