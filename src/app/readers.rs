//! Forgetting a reader whose instance is gone for good.

use serde_json::json;

use crate::store::{Db, Error, Result, audit, readers};

/// Refuses a reader that a running instance holds.
pub async fn forget(db: &Db, name: &str, actor: &str) -> Result<()> {
    let mut tx = db.begin().await?;
    let holder = readers::delete(&mut tx, name).await?;
    if holder.is_running {
        return Err(Error::Conflict(format!(
            "the service on {} polls {name:?}; take it out of that service's configuration",
            holder.name
        )));
    }
    audit::record(&mut tx, actor, "reader.forget", json!({"name": name})).await?;
    Ok(tx.commit().await?)
}
