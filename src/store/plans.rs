//! Keeps a connection from using plans that were made for much smaller tables.
//!
//! A connection plans each statement once, and the check of each foreign key too. While a table is
//! nearly empty, the best plan reads all of it. If one transaction then adds 50,000 rows, that plan
//! would read them all for each of them, which takes many minutes.

use super::{Result, Transaction};

/// With fewer rows, even the worst plan costs less than planning every statement again.
const MIN_ROWS_TO_PLAN_AGAIN: usize = 500;

/// Call this just before inserting `rows` rows. Foreign keys are checked at
/// the end of a statement, so their new plans see the table's new size.
pub async fn prepare_for(tx: &mut Transaction<'_>, rows: usize) -> Result<()> {
    if rows >= MIN_ROWS_TO_PLAN_AGAIN {
        discard(tx).await?;
    }
    Ok(())
}

/// Has every statement planned again when it next runs. Call this before work on many rows that another
/// connection may just have added.
pub async fn discard(tx: &mut Transaction<'_>) -> Result<()> {
    sqlx::query!("DISCARD PLANS").execute(&mut **tx).await?;
    Ok(())
}
