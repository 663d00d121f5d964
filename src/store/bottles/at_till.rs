//! Loads what the till needs to know of a bottle. That leaves out its temperature, which is slow to find.

use crate::domain::bottles::BottleStatus;
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::{BottleId, Timestamp};
use crate::domain::wine::Wine;
use crate::store::{Connection, Result};

#[derive(Debug, Clone)]
pub struct BottleAtTill {
    pub id: BottleId,
    pub epc: Epc,
    pub tid: Option<Tid>,
    pub wine: Option<Wine>,
    pub status: BottleStatus,
    pub left_at: Option<Timestamp>,
    pub suspected_clone: bool,
}

/// In no particular order.
pub async fn at_till(conn: &mut Connection, ids: &[BottleId]) -> Result<Vec<BottleAtTill>> {
    let query = sqlx::query_as!(
        BottleAtTill,
        r#"SELECT b.id, b.epc AS "epc!", s.tid, b.status, b.left_at, s.clone_tid IS NOT NULL AS "suspected_clone!",
             (SELECT to_jsonb(w) FROM wines w WHERE id = b.wine_id) AS "wine: Wine"
         FROM bottles b JOIN sensors s USING (epc) WHERE b.id = ANY($1)"#,
        ids as _,
    );
    Ok(query.fetch_all(conn).await?)
}
