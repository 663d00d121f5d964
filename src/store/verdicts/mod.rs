//! Verdicts: worked out from a checkpoint and the samples since, and cached for lists.

mod assess;
pub mod cache;
mod checkpoint;
mod desk;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

pub use assess::Assessment;
use assess::{Purpose, assess};
pub use desk::VerdictBatcher;

use super::{Connection, Result, lives};
use crate::domain::exposure::Policies;
use crate::domain::units::{BottleId, Timestamp};

/// Reflects everything committed so far. With no `as_of`, bottles are judged as they stand.
pub async fn of_bottles(
    conn: &mut Connection,
    ids: &[BottleId],
    policies: &Policies,
    as_of: Option<Timestamp>,
) -> Result<HashMap<BottleId, Assessment>> {
    let subjects = lives::of_bottles(conn, ids, policies).await?;
    let assessments =
        assess(conn, subjects, policies, as_of.map_or(Purpose::Now, Purpose::AsOf)).await?;
    Ok(assessments.into_iter().map(|assessment| (assessment.subject.id, assessment)).collect())
}

pub async fn of_bottle(
    conn: &mut Connection,
    id: BottleId,
    policies: &Policies,
    as_of: Option<Timestamp>,
) -> Result<Assessment> {
    let assessment = of_bottles(conn, &[id], policies, as_of).await?.remove(&id);
    assessment.ok_or_else(super::bottles::gone)
}
