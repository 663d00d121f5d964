//! Keeps the cached verdicts, the checkpoints, zones' histories and the saved counts up to date.

use futures_util::{StreamExt, stream};
use tokio::task::JoinError;
use tokio_util::task::AbortOnDropHandle;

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

const MAX_BOTTLES_PER_GROUP: usize = 400;
const MAX_BOTTLES_PER_STEP: usize = 5 * MAX_BOTTLES_PER_GROUP;
/// While Postgres loads one group, the service adds up the other.
const CONCURRENT_GROUPS: usize = 2;

/// Only one exists among all instances. It holds its lock on the connection through which all its
/// writes go, so it cannot write once another has taken over.
#[derive(Debug)]
pub struct VerdictUpdater {
    conn: Connection,
    db: Db,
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
        Ok(Some(Self { conn, db: db.clone(), assessor: assessor.clone(), horizon: Timestamp::MIN }))
    }

    /// Makes due the verdicts that writers may have changed since the last call.
    pub async fn take_changes(&mut self) -> Result<()> {
        // Under a clock that is behind, no verdict would ever become overdue.
        if self.assessor.clock.now().is_err() {
            verdicts::distrust_all(&mut self.conn).await?;
            self.save_counts().await?;
        }
        let mut tx = postgres::begin(&mut self.conn).await?;
        if let Some(samples) = changes::drain(&mut tx).await? {
            take_calibrated(&mut tx, &samples, &self.assessor.policies).await?;
        }
        Ok(tx.commit().await?)
    }

    /// Brings all zones' histories up to date once an hour, and stores what has changed in between.
    pub async fn update_zones(&mut self) -> Result<()> {
        let horizon = summaries::horizon(self.assessor.clock.now()?);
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
        // The usual few bottles need no pooled connection, so they never queue behind requests.
        if due.len() <= MAX_BOTTLES_PER_GROUP {
            let outcome = self.assess(&due).await;
            self.finish_group(&due, outcome).await?;
            return Ok(false);
        }
        let groups = Vec::from_iter(due.chunks(MAX_BOTTLES_PER_GROUP).map(|ids| {
            assess_in_task(self.db.clone(), self.assessor.with_low_priority(), ids.to_vec())
        }));
        let mut outcomes = stream::iter(groups).buffered(CONCURRENT_GROUPS);
        for ids in due.chunks(MAX_BOTTLES_PER_GROUP) {
            let outcome = outcomes.next().await.expect("each group has an outcome");
            self.finish_group(ids, outcome).await?;
        }
        Ok(due.len() == MAX_BOTTLES_PER_STEP)
    }

    async fn assess(&mut self, ids: &[BottleId]) -> Result<Vec<Assessment>> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        self.assessor.of_bottles(&mut self.conn, ids, Purpose::Cache).await
    }

    /// If the group has a damaged block, each bottle is tried by itself, so that the others are not
    /// held up.
    async fn finish_group(
        &mut self,
        ids: &[BottleId],
        outcome: Result<Vec<Assessment>>,
    ) -> Result<()> {
        let Err(Error::Corrupt(_)) = outcome else { return self.save(&outcome?).await };
        for id in ids {
            self.update_or_postpone(*id).await?;
        }
        Ok(())
    }

    async fn update_or_postpone(&mut self, id: BottleId) -> Result<()> {
        let error = match self.assess(&[id]).await {
            Err(error @ Error::Corrupt(_)) => error,
            outcome => return self.save(&outcome?).await,
        };
        tracing::error!(bottle = %id, %error, "cannot judge a bottle");
        let Some(before) = verdicts::states(&mut self.conn, &[id]).await?.remove(&id) else {
            return Ok(());
        };
        let now = Timestamp::now();
        let state = cache::unreadable(before, now);
        verdicts::save_unjudged(&mut self.conn, id, state, now + UNREADABLE_RETRY_INTERVAL).await
    }

    async fn save(&mut self, assessments: &[Assessment]) -> Result<()> {
        if assessments.is_empty() {
            return Ok(());
        }
        let policies = &self.assessor.policies;
        let ids = Vec::from_iter(assessments.iter().map(|it| it.bottle.id));
        let mut tx = postgres::begin(&mut self.conn).await?;
        checkpoints::save(&mut tx, assessments).await?;
        let before = verdicts::states(&mut tx, &ids).await?;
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

/// A task of its own lets the group use another core.
async fn assess_in_task(db: Db, assessor: Assessor, ids: Vec<BottleId>) -> Result<Vec<Assessment>> {
    let assess =
        async move { assessor.of_bottles(&mut *db.acquire().await?, &ids, Purpose::Cache).await };
    match AbortOnDropHandle::new(tokio::spawn(assess)).await.map_err(JoinError::try_into_panic) {
        Ok(outcome) => outcome,
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        // The runtime is shutting down.
        Err(Err(_)) => Err(postgres::Error::Unavailable.into()),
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
