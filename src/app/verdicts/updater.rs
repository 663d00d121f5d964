//! Keeps the cached verdicts, the checkpoints and the saved counts up to date.

use super::assess;
use crate::app::evidence;
use crate::domain::exposure::Policies;
use crate::domain::units::{BottleId, Timestamp};
use crate::domain::verdicts::assessment::{Assessment, Purpose};
use crate::domain::verdicts::cache::{self, CachedVerdict, UNREADABLE_RETRY_INTERVAL};
use crate::postgres::{self, Lock};
use crate::store::{Connection, Db, Error, Result, changes, checkpoints, counts, verdicts};

const MAX_BOTTLES_PER_STEP: usize = 500;

/// Only one exists among all instances. It holds its lock on the connection through which all its
/// writes go, so it cannot write once another has taken over.
#[derive(Debug)]
pub struct VerdictUpdater(Connection);

impl VerdictUpdater {
    /// `None` while another instance has the updater.
    pub async fn try_start(db: &Db, policies: &Policies) -> Result<Option<Self>> {
        let mut conn = db.dedicated().await?;
        if !Lock::VerdictUpdater.try_hold_for_session(&mut conn).await? {
            return Ok(None);
        }
        let mut tx = postgres::begin(&mut conn).await?;
        verdicts::save_policies(&mut tx, policies).await?;
        tx.commit().await?;
        Ok(Some(Self(conn)))
    }

    /// Makes due the verdicts that writers may have changed since the last call.
    pub async fn take_changes(&mut self) -> Result<()> {
        let mut tx = postgres::begin(&mut self.0).await?;
        changes::drain(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    pub async fn save_counts(&mut self) -> Result<()> {
        let mut tx = postgres::begin(&mut self.0).await?;
        counts::save(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    /// Updates some of the verdicts that are due, longest due first. Returns whether there may be more.
    pub async fn update_due(&mut self, policies: &Policies) -> Result<bool> {
        let due = verdicts::due(&mut self.0, MAX_BOTTLES_PER_STEP).await?;
        match self.update(&due, policies).await {
            // Each bottle is tried by itself, so that one damaged block does not hold up the others.
            Err(Error::Corrupt(_)) => {
                for id in &due {
                    self.update_or_postpone(*id, policies).await?;
                }
            }
            outcome => outcome?,
        }
        Ok(due.len() == MAX_BOTTLES_PER_STEP)
    }

    async fn update_or_postpone(&mut self, id: BottleId, policies: &Policies) -> Result<()> {
        let error = match self.update(&[id], policies).await {
            Err(error @ Error::Corrupt(_)) => error,
            outcome => return outcome,
        };
        tracing::error!(bottle = %id, %error, "cannot judge a bottle");
        let Some(before) = verdicts::states(&mut self.0, &[id]).await?.remove(&id) else {
            return Ok(());
        };
        let now = Timestamp::now();
        let state = cache::unreadable(before, now);
        verdicts::save_unjudged(&mut self.0, id, state, now + UNREADABLE_RETRY_INTERVAL).await
    }

    async fn update(&mut self, ids: &[BottleId], policies: &Policies) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        let bottles = evidence::of_bottles(&mut self.0, ids, policies).await?;
        let assessments = assess(&mut self.0, bottles, policies, Purpose::Cache).await?;
        let mut tx = postgres::begin(&mut self.0).await?;
        checkpoints::save(&mut tx, &assessments).await?;
        let before = verdicts::states(&mut tx, ids).await?;
        let now = Timestamp::now();
        let to_cache = |assessment: &Assessment| {
            Some(CachedVerdict::new(assessment, *before.get(&assessment.bottle.id)?, policies, now))
        };
        let cached: Vec<_> =
            tokio::task::block_in_place(|| assessments.iter().filter_map(to_cache).collect());
        verdicts::save(&mut tx, &cached).await?;
        Ok(tx.commit().await?)
    }
}
