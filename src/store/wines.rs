//! Wines: what is in the bottles.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::changes::{self, Change};
use super::{Connection, Error, Result};
use crate::units::{BottleId, WineId};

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
