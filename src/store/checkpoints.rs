//! Loads and saves checkpoints, the sums of a bottle's timeline up to some moment. Only the verdict
//! updater writes them.

use super::types::column;
use super::{Connection, Result, Transaction};
use crate::domain::units::BottleId;
use crate::domain::verdicts::assessment::Assessment;

#[derive(Debug)]
pub struct StoredCheckpoint {
    pub bottle_id: BottleId,
    pub data: Vec<u8>,
}

/// All the checkpoints of these bottles, newest first.
pub async fn load(conn: &mut Connection, bottles: &[BottleId]) -> Result<Vec<StoredCheckpoint>> {
    let query = sqlx::query_as!(
        StoredCheckpoint,
        "SELECT bottle_id, data FROM checkpoints WHERE bottle_id = ANY($1) ORDER BY horizon DESC",
        bottles as _,
    );
    Ok(query.fetch_all(conn).await?)
}

/// Stores the assessments' new checkpoints, in place of the ones that they replace.
pub async fn save(tx: &mut Transaction<'_>, assessments: &[Assessment]) -> Result<()> {
    let renewed: Vec<_> = assessments.iter().filter(|it| !it.checkpoints.is_empty()).collect();
    if renewed.is_empty() {
        return Ok(());
    }
    sqlx::query!(
        "DELETE FROM checkpoints c USING unnest($1::bigint[], $2::timestamptz[]) AS n (id, horizon)
         WHERE c.bottle_id = n.id AND c.horizon >= n.horizon",
        column(&renewed, |assessment| assessment.bottle.id) as _,
        column(&renewed, |assessment| assessment.first_replaced_horizon()),
    )
    .execute(&mut **tx)
    .await?;
    let new = renewed.iter().flat_map(|it| it.checkpoints.iter().map(|new| (it.bottle.id, new)));
    let new: Vec<_> = new.collect();
    sqlx::query!(
        "INSERT INTO checkpoints (bottle_id, horizon, data)
         SELECT n.* FROM unnest($1::bigint[], $2::timestamptz[], $3::bytea[]) AS n (id, horizon, data)
         JOIN bottles USING (id)",
        column(&new, |(id, _)| *id) as _,
        column(&new, |(_, checkpoint)| checkpoint.horizon),
        &column(&new, |(_, checkpoint)| checkpoint.encode()),
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}
