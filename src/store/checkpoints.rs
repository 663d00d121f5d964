//! Saves bottles' checkpoints, which are loaded with their facts. Only the verdict updater writes them.

use super::types::column;
use super::{Result, Transaction};
use crate::domain::verdicts::assessment::Assessment;

/// Stores the assessments' new checkpoints, in place of the old ones.
pub async fn save(tx: &mut Transaction<'_>, assessments: &[Assessment]) -> Result<()> {
    let new = assessments.iter().filter_map(|it| Some((it.bottle.id, it.checkpoint.as_ref()?)));
    let new: Vec<_> = new.collect();
    if new.is_empty() {
        return Ok(());
    }
    sqlx::query!(
        "INSERT INTO checkpoints (bottle_id, data)
         SELECT n.* FROM unnest($1::bigint[], $2::bytea[]) AS n (id, data) JOIN bottles USING (id)
         ON CONFLICT (bottle_id) DO UPDATE SET data = excluded.data",
        column(&new, |(id, _)| *id) as _,
        &column(&new, |(_, checkpoint)| checkpoint.encode()),
    )
    .execute(&mut **tx)
    .await?;
    Ok(())
}
