//! Loads and saves wines, and which wine is in each bottle.

use std::collections::BTreeMap;

use super::changes::{self, Change};
use super::types::column;
use super::{Connection, Cursor, Error, Limit, Page, Result, Transaction, whereabouts};
use crate::domain::tag::Gtin;
use crate::domain::units::{BottleId, WineId, fold_for_search};
use crate::domain::wine::{Wine, WineFacts};
use crate::postgres::Lock;

/// Records what is in these bottles or, with no `wine`, that nobody knows.
pub async fn assign(
    tx: &mut Transaction<'_>,
    bottles: &[BottleId],
    wine: Option<WineId>,
) -> Result<()> {
    if let Some(wine) = wine {
        let found = sqlx::query_scalar!("SELECT id FROM wines WHERE id = $1 FOR KEY SHARE", wine.0);
        let missing = || Error::Invalid(format!("wine: there is no wine {wine}"));
        found.fetch_optional(&mut **tx).await?.ok_or_else(missing)?;
    }
    whereabouts::lock(tx, bottles).await?;
    let query =
        sqlx::query!("UPDATE bottles SET wine_id = $2 WHERE id = ANY($1)", bottles as _, wine as _);
    query.execute(&mut **tx).await?;
    changes::note(tx, Change::Bottles(bottles)).await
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
    let query = sqlx::query_as!(
        Wine,
        "SELECT id, producer, name, vintage, style, size_ml, gtin, policy FROM wines
         WHERE NOT EXISTS (SELECT FROM unnest($1::text[]) AS word WHERE strpos(search, word) = 0)
             AND ($2::text IS NULL OR gtin = $2) AND id > $3
         ORDER BY id LIMIT $4",
        Vec::from_iter(folded.split_whitespace()) as _,
        gtin.map(|gtin| gtin.to_string()),
        cursor.unwrap_or_default().0,
        limit.rows(),
    );
    Ok(Page::new(query.fetch_all(conn).await?, limit, |wine| Cursor::after(wine.id.0)))
}

pub async fn get(conn: &mut Connection, id: WineId) -> Result<Wine> {
    let query = sqlx::query_as!(
        Wine,
        "SELECT id, producer, name, vintage, style, size_ml, gtin, policy FROM wines WHERE id = $1",
        id.0,
    );
    query.fetch_optional(conn).await?.ok_or_else(|| not_found(id))
}

/// A wine that is about to be changed. It stays locked until the transaction ends.
pub async fn lock(tx: &mut Transaction<'_>, id: WineId) -> Result<WineFacts> {
    let query = sqlx::query_scalar!(
        r#"SELECT to_jsonb(w) - 'id' - 'search' AS "facts!: WineFacts" FROM wines w WHERE id = $1 FOR NO KEY UPDATE"#,
        id.0,
    );
    query.fetch_optional(&mut **tx).await?.ok_or_else(|| not_found(id))
}

pub async fn all(conn: &mut Connection) -> Result<BTreeMap<WineId, WineFacts>> {
    let query = sqlx::query!(
        r#"SELECT id, to_jsonb(w) - 'id' - 'search' AS "facts!: WineFacts" FROM wines w"#
    );
    Ok(query.fetch_all(conn).await?.into_iter().map(|row| (row.id, row.facts)).collect())
}

/// A wine that names a policy which is not among `policies`, if there is one.
pub async fn with_other_policy(conn: &mut Connection, policies: &[&str]) -> Result<Option<Wine>> {
    let query = sqlx::query_as!(
        Wine,
        "SELECT id, producer, name, vintage, style, size_ml, gtin, policy FROM wines
         WHERE policy <> ALL($1) AND policy IS NOT NULL LIMIT 1",
        policies as _,
    );
    Ok(query.fetch_optional(conn).await?)
}

fn not_found(id: WineId) -> Error {
    Error::NotFound(format!("there is no wine {id}"))
}

/// Ids for wines that are about to be [`save`]d for the first time.
pub async fn new_ids(conn: &mut Connection, count: usize) -> Result<Vec<WineId>> {
    let query = sqlx::query_scalar!(
        r#"SELECT nextval(pg_get_serial_sequence('wines', 'id')) AS "id!: WineId" FROM generate_series(1, $1::bigint)"#,
        count as i64,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Makes or replaces these wines.
pub async fn save(tx: &mut Transaction<'_>, wines: &[(WineId, &WineFacts)]) -> Result<()> {
    let mut columns = WineColumns::default();
    for (id, facts) in wines {
        // With no `..`, a new field does not compile until it is saved here.
        let WineFacts { producer, name, vintage, style, size_ml, gtin, policy } = facts;
        columns.ids.push(*id);
        columns.producers.push(producer.as_deref());
        columns.names.push(name);
        columns.vintages.push(*vintage);
        columns.styles.push(style.as_deref());
        columns.sizes_ml.push(*size_ml);
        columns.gtins.push(gtin.map(|gtin| gtin.to_string()));
        columns.policies.push(policy.as_deref());
        columns.searches.push(facts.search_words());
    }
    let query = sqlx::query!(
        "INSERT INTO wines (id, producer, name, vintage, style, size_ml, gtin, policy, search)
         OVERRIDING SYSTEM VALUE
         SELECT * FROM unnest($1::bigint[], $2::text[], $3::text[], $4::smallint[], $5::text[], $6::integer[],
             $7::text[], $8::text[], $9::text[])
         ON CONFLICT (id) DO UPDATE SET producer = excluded.producer, name = excluded.name,
             vintage = excluded.vintage, style = excluded.style, size_ml = excluded.size_ml,
             gtin = excluded.gtin, policy = excluded.policy, search = excluded.search",
        columns.ids as _,
        columns.producers as _,
        columns.names as _,
        columns.vintages as _,
        columns.styles as _,
        columns.sizes_ml as _,
        columns.gtins as _,
        columns.policies as _,
        &columns.searches,
    );
    let taken = || "gtin: another wine has this GTIN".into();
    let saved = query.execute(&mut **tx).await;
    saved.map_err(|error| Error::from(error).on_constraint("one_wine_for_each_gtin", taken))?;
    changes::note(tx, Change::Wines(&columns.ids)).await
}

/// Wines as one array for each column.
#[derive(Default)]
struct WineColumns<'a> {
    ids: Vec<WineId>,
    producers: Vec<Option<&'a str>>,
    names: Vec<&'a str>,
    vintages: Vec<Option<i16>>,
    styles: Vec<Option<&'a str>>,
    sizes_ml: Vec<Option<i32>>,
    gtins: Vec<Option<String>>,
    policies: Vec<Option<&'a str>>,
    searches: Vec<String>,
}

/// A bottle that got its wine by its GTIN.
#[derive(Debug)]
pub struct GtinMatch {
    pub bottle: BottleId,
    pub wine: WineId,
}

/// Gives these wines the bottles that carry their GTIN and have no wine, and returns those bottles.
pub async fn assign_by_gtin(tx: &mut Transaction<'_>, wines: &[WineId]) -> Result<Vec<GtinMatch>> {
    // Without the lock, a tag that is just being made a bottle would not yet see its wine, and this
    // statement would not yet see the bottle.
    Lock::NewTags.hold(tx).await?;
    let query = sqlx::query_as!(
        GtinMatch,
        "WITH locked AS (
             SELECT b.id AS bottle, w.id AS wine FROM bottles b JOIN wines w USING (gtin)
             WHERE w.id = ANY($1) AND b.wine_id IS NULL ORDER BY b.id FOR NO KEY UPDATE OF b
         )
         UPDATE bottles SET wine_id = wine FROM locked WHERE id = bottle RETURNING bottle, wine",
        wines as _,
    );
    let matched = query.fetch_all(&mut **tx).await?;
    changes::note(tx, Change::Bottles(&column(&matched, |it| it.bottle))).await?;
    Ok(matched)
}

/// Refuses a wine that any bottle has, even a sold one.
pub async fn delete(tx: &mut Transaction<'_>, id: WineId) -> Result<()> {
    let deleted = sqlx::query!("DELETE FROM wines WHERE id = $1", id.0).execute(&mut **tx).await;
    let in_use = || format!("wine {id} has bottles; give them another wine first");
    deleted.map_err(|error| Error::from(error).on_constraint("bottles_wine_id_fkey", in_use))?;
    Ok(())
}
