//! The mappings of columns that are remembered from one import to the next.

use std::collections::BTreeMap;

use sqlx::types::Json;

use crate::domain::imports::SavedMapping;
use crate::store::{Connection, Result, Transaction};

/// Beyond this many, the one that was saved longest ago is forgotten.
const MAX_MAPPINGS: i64 = 200;

pub async fn all(conn: &mut Connection) -> Result<Vec<SavedMapping>> {
    let query = sqlx::query!(
        r#"SELECT headings, columns, series AS "series: Json<BTreeMap<String, bool>>" FROM import_mappings"#
    );
    let rows = query.fetch_all(conn).await?.into_iter();
    Ok(rows
        .map(|it| SavedMapping { headings: it.headings, columns: it.columns, series: it.series.0 })
        .collect())
}

/// A mapping that says nothing removes the one for its headings.
pub async fn save(tx: &mut Transaction<'_>, mapping: &SavedMapping) -> Result<()> {
    let SavedMapping { headings, columns, series } = mapping;
    let forget = sqlx::query!(
        "DELETE FROM import_mappings WHERE headings = $1 OR headings IN (
             SELECT headings FROM import_mappings WHERE headings <> $1 ORDER BY saved_at DESC OFFSET $2
         )",
        headings,
        MAX_MAPPINGS - 1,
    );
    forget.execute(&mut **tx).await?;
    if !columns.is_empty() || !series.is_empty() {
        let query = sqlx::query!(
            "INSERT INTO import_mappings (headings, columns, series) VALUES ($1, $2, $3)",
            headings,
            columns,
            Json(series) as _,
        );
        query.execute(&mut **tx).await?;
    }
    Ok(())
}
