//! Withdraws a change that staff made to a bottle's past: a statement of where it was, a new
//! stopper, or a decision about a suspected clone.

use serde_json::json;

use super::{statements, stoppers};
use crate::domain::evidence::AmendmentKind;
use crate::domain::units::AmendmentId;
use crate::store::amendments::{self, Amendment, Attribution};
use crate::store::{Db, Error, Result, audit};

/// Puts the bottle's past back as it was before the amendment.
pub async fn withdraw(db: &Db, id: AmendmentId, by: Attribution<'_>) -> Result<Amendment> {
    let mut tx = db.begin().await?;
    let amendment = amendments::get(&mut tx, id).await?;
    if !amendment.can_be_withdrawn {
        return Err(refusal(&amendment));
    }
    let bottle = amendments::bottle_of(&mut tx, id).await?;
    match amendment.kind {
        AmendmentKind::Stay | AmendmentKind::Lot => {
            statements::withdraw(&mut tx, bottle, id, by).await?;
        }
        AmendmentKind::Stopper => stoppers::undo_fitting(&mut tx, bottle, id, by).await?,
        AmendmentKind::Clone => stoppers::undo_clone_ruling(&mut tx, bottle, id, by).await?,
    }
    let amendment = amendments::get(&mut tx, id).await?;
    audit::record(&mut tx, by.actor, "amendment.withdraw", json!(amendment)).await?;
    tx.commit().await?;
    Ok(amendment)
}

fn refusal(Amendment { id, kind, withdrawn_at, .. }: &Amendment) -> Error {
    match kind {
        _ if withdrawn_at.is_some() => amendments::already_withdrawn(*id),
        AmendmentKind::Lot => {
            Error::Conflict("a change to a lot is taken back by saving the lot as it was".into())
        }
        _ => Error::Conflict(format!(
            "amendment {id} was made by a release that did not keep what it replaced"
        )),
    }
}
