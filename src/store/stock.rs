//! Stock by wine and zone: what should be there, against what is seen.

use serde::{Deserialize, Serialize};
use sqlx::types::Json;
use utoipa::ToSchema;

use super::{Connection, Cursor, Limit, Page, Result};
use crate::domain::units::fold_for_search;
use crate::domain::wine::Wine;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct WineStock {
    /// Null for the bottles that have none.
    pub wine: Option<Wine>,
    /// Its bottles in stock or, if that is more, what its newest imported list gave less those that
    /// have left since.
    pub expected: i64,
    /// Those that have been sighted, and are not missing.
    pub seen: i64,
    pub missing: i64,
    pub zones: Vec<ZoneStock>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ZoneStock {
    /// A zone, or a location in the list. Null for bottles that have been in no zone.
    pub zone: Option<String>,
    pub expected: i64,
    pub seen: i64,
    pub missing: i64,
}

/// The bottles with no wine, then every wine that should be in stock, oldest first.
///
/// A list's location is matched with the zone of the same name, in any case. Bottles for which a
/// list gives no location count only in the wine's total.
pub async fn list(
    conn: &mut Connection,
    q: Option<&str>,
    limit: Limit,
    cursor: Option<Cursor>,
) -> Result<Page<WineStock>> {
    let folded = fold_for_search(q.unwrap_or_default());
    let query = sqlx::query!(
        r#"SELECT to_jsonb(w) AS "wine: Wine", total.expected AS "expected!", total.seen AS "seen!", total.missing AS "missing!",
             total.zones AS "zones!: Json<Vec<ZoneStock>>"
         FROM (
             SELECT 0 AS id WHERE cardinality($1::text[]) = 0
             UNION ALL
             SELECT id FROM wines
             WHERE NOT EXISTS (SELECT FROM unnest($1) AS word WHERE strpos(search, word) = 0)
             ORDER BY id
         ) chosen
         LEFT JOIN wines w USING (id),
         LATERAL (
             WITH list AS (
                 SELECT i.id, i.made_at FROM listed_stock JOIN imports i ON i.id = import_id
                 WHERE wine_id = w.id AND i.undone_at IS NULL ORDER BY i.id DESC LIMIT 1
             ), counts AS (
                 SELECT lower(z.name) AS key, z.name AS zone, NULL AS location,
                     -count(*) FILTER (WHERE left_at >= (SELECT date_trunc('second', made_at) FROM list)) AS listed,
                     count(*) FILTER (WHERE left_at IS NULL) AS tagged,
                     count(*) FILTER (WHERE status = 'present' AND last_seen IS NOT NULL) AS seen,
                     count(*) FILTER (WHERE status = 'missing') AS missing
                 FROM (
                     SELECT * FROM bottles WHERE wine_id = w.id
                     UNION ALL SELECT * FROM bottles WHERE wine_id IS NULL AND w.id IS NULL AND epc IS NOT NULL
                 ) b LEFT JOIN zones z ON z.id = b.zone_id GROUP BY z.name
                 UNION ALL
                 SELECT lower(nullif(location, '')), NULL, nullif(location, ''), bottles, 0, 0, 0
                 FROM listed_stock WHERE wine_id = w.id AND import_id = (SELECT id FROM list)
             ), places AS (
                 SELECT coalesce(min(zone), min(location)) AS zone, sum(listed) AS listed, sum(tagged) AS tagged,
                     greatest(sum(tagged), sum(listed) FILTER (WHERE key IS NOT NULL)) AS expected,
                     sum(seen) AS seen, sum(missing) AS missing
                 FROM counts GROUP BY key
             )
             SELECT greatest(sum(listed), sum(tagged))::bigint AS expected,
                 sum(seen)::bigint AS seen, sum(missing)::bigint AS missing,
                 coalesce(jsonb_agg(places ORDER BY zone) FILTER (WHERE expected > 0), '[]') AS zones
             FROM places
         ) total
         WHERE chosen.id > $2 AND total.expected > 0
         ORDER BY chosen.id LIMIT $3"#,
        Vec::from_iter(folded.split_whitespace()) as _,
        cursor.map_or(-1, |cursor| cursor.0),
        limit.rows(),
    );
    let query = query.map(|row| WineStock {
        wine: row.wine,
        expected: row.expected,
        seen: row.seen,
        missing: row.missing,
        zones: row.zones.0,
    });
    let stock = query.fetch_all(conn).await?;
    let id = |stock: &WineStock| stock.wine.as_ref().map_or(0, |wine| wine.id.0);
    Ok(Page::new(stock, limit, |stock| Cursor::after(id(stock))))
}
