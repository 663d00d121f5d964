//! Keeps the cached verdicts, the checkpoints, zones' histories and the saved counts up to date.

use crate::app::assessor::Assessor;
use crate::app::recent_samples::{self, SampleValues};
use crate::domain::exposure::Policies;
use crate::domain::summaries;
use crate::domain::units::{BottleId, Sample, Timestamp};
use crate::domain::verdicts::assessment::{Assessment, Purpose};
use crate::domain::verdicts::cache::{self, CachedVerdict, UNREADABLE_RETRY_INTERVAL};
use crate::postgres::{self, Lock};
use crate::store::changes::{self, RoutineSamples};
use crate::store::{
    Connection, Db, Error, Result, Transaction, checkpoints, corrections, counts, verdicts,
};

const MAX_BOTTLES_PER_STEP: usize = 500;

/// Only one exists among all instances. It holds its lock on the connection through which all its
/// writes go, so it cannot write once another has taken over.
#[derive(Debug)]
pub struct VerdictUpdater {
    conn: Connection,
    assessor: Assessor,
    /// How far all zones' histories have been brought.
    horizon: Timestamp,
}

impl VerdictUpdater {
    /// `None` while another instance has the updater.
    pub async fn try_start(db: &Db, assessor: &Assessor) -> Result<Option<Self>> {
        let mut conn = db.dedicated().await?;
        if !Lock::VerdictUpdater.try_hold_for_session(&mut conn).await? {
            return Ok(None);
        }
        let mut tx = postgres::begin(&mut conn).await?;
        verdicts::save_policies(&mut tx, &assessor.policies).await?;
        tx.commit().await?;
        Ok(Some(Self { conn, assessor: assessor.clone(), horizon: Timestamp::MIN }))
    }

    /// Makes due the verdicts that writers may have changed since the last call.
    pub async fn take_changes(&mut self) -> Result<()> {
        let mut tx = postgres::begin(&mut self.conn).await?;
        if let Some(samples) = changes::drain(&mut tx).await? {
            take_calibrated(&mut tx, &samples, &self.assessor.policies).await?;
        }
        Ok(tx.commit().await?)
    }

    /// Brings all zones' histories up to date once an hour, and stores what has changed in between.
    pub async fn update_zones(&mut self) -> Result<()> {
        let horizon = summaries::horizon(Timestamp::now());
        if std::mem::replace(&mut self.horizon, horizon) != horizon {
            self.assessor.update_zones(&mut self.conn).await?;
        }
        self.assessor.store_new_pages(&mut self.conn).await
    }

    pub async fn save_counts(&mut self) -> Result<()> {
        let mut tx = postgres::begin(&mut self.conn).await?;
        counts::save(&mut tx).await?;
        Ok(tx.commit().await?)
    }

    /// Updates some of the verdicts that are due, longest due first. Returns whether there may be more.
    pub async fn update_due(&mut self) -> Result<bool> {
        let due = verdicts::due(&mut self.conn, MAX_BOTTLES_PER_STEP).await?;
        match self.update(&due).await {
            // Each bottle is tried by itself, so that one damaged block does not hold up the others.
            Err(Error::Corrupt(_)) => {
                for id in &due {
                    self.update_or_postpone(*id).await?;
                }
            }
            outcome => outcome?,
        }
        Ok(due.len() == MAX_BOTTLES_PER_STEP)
    }

    async fn update_or_postpone(&mut self, id: BottleId) -> Result<()> {
        let error = match self.update(&[id]).await {
            Err(error @ Error::Corrupt(_)) => error,
            outcome => return outcome,
        };
        tracing::error!(bottle = %id, %error, "cannot judge a bottle");
        let Some(before) = verdicts::states(&mut self.conn, &[id]).await?.remove(&id) else {
            return Ok(());
        };
        let now = Timestamp::now();
        let state = cache::unreadable(before, now);
        verdicts::save_unjudged(&mut self.conn, id, state, now + UNREADABLE_RETRY_INTERVAL).await
    }

    async fn update(&mut self, ids: &[BottleId]) -> Result<()> {
        if ids.is_empty() {
            return Ok(());
        }
        let policies = &self.assessor.policies;
        let assessments = self.assessor.of_bottles(&mut self.conn, ids, Purpose::Cache).await?;
        let mut tx = postgres::begin(&mut self.conn).await?;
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

/// Writers take a sample for harmless by the value that was sent. This finds those that an offset
/// puts beyond a limit, and makes their bottles' verdicts due.
async fn take_calibrated(
    tx: &mut Transaction<'_>,
    samples: &RoutineSamples,
    policies: &Policies,
) -> Result<()> {
    let first = samples.since + policies.context();
    let mut calibrated = corrections::calibrated_series(tx, first).await?;
    calibrated.retain(|series| samples.are_from(series.id));
    let wanted = Vec::from_iter(calibrated.iter().map(|series| (series.id, first)));
    let recent = recent_samples::since(tx, &wanted, SampleValues::Calibrated).await?;
    // A file of nothing but recent samples is rare, so it is not worth a closer look.
    calibrated.retain(|series| {
        let is_harmless = |sample: &Sample| policies.is_harmless(sample.temperature);
        series.is_later_export || !recent[&series.id].iter().all(is_harmless)
    });
    if calibrated.is_empty() {
        return Ok(());
    }
    samples.make_due(tx, &Vec::from_iter(calibrated.iter().map(|series| series.id))).await
}
