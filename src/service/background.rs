//! The loops of two background tasks: updating cached verdicts, and looking for missing bottles.

use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep};

use crate::api::AppState;
use crate::app::assessor::Assessor;
use crate::app::missing;
use crate::app::verdicts::VerdictUpdater;
use crate::postgres::with_timeout;
use crate::store::{self, Db, log_failure};

const RETRY_INTERVAL: Duration = Duration::from_secs(2);
/// If a step takes longer, we assume that its connection is dead although others work.
const STEP_TIMEOUT: Duration = Duration::from_mins(10);
/// However many verdicts are due, the updater takes new changes at least this often. Until it has
/// taken a change, a verdict that the change makes stale does not count as overdue.
const MAX_UPDATE_ROUND: Duration = Duration::from_secs(10);

/// Runs `work` while the database is available, and starts it again after each outage.
pub fn while_connected<F: Future<Output = ()>, W: Fn(AppState) -> F>(
    state: &AppState,
    work: W,
) -> impl Future<Output = ()> + use<F, W> {
    let state = state.clone();
    async move {
        state.db.wait_until_available().await;
        while state
            .db
            .unless_disconnected(work(state.clone()).map(store::Result::<()>::Ok))
            .await
            .is_err()
        {
            state.db.wait_until_available().await;
        }
    }
}

/// Every instance runs this whenever it reaches the database, but only the one that gets the updater's lock does the work.
pub async fn update_verdicts(db: Db, assessor: Assessor) {
    assessor.forget_zones();
    loop {
        if let Err(error) = run_verdict_updater(&db, &assessor).await {
            log_failure(&error, "cannot keep verdicts up to date");
        }
        sleep(RETRY_INTERVAL).await;
    }
}

async fn run_verdict_updater(db: &Db, assessor: &Assessor) -> store::Result<()> {
    let Some(mut updater) = VerdictUpdater::try_start(db, assessor).await? else { return Ok(()) };
    let mut counts_due_at = Instant::now();
    loop {
        let started = Instant::now();
        with_timeout(STEP_TIMEOUT, updater.take_changes()).await?;
        with_timeout(STEP_TIMEOUT, updater.update_zones()).await?;
        let mut is_behind = with_timeout(STEP_TIMEOUT, updater.update_due()).await?;
        while is_behind && started.elapsed() < MAX_UPDATE_ROUND {
            is_behind = with_timeout(STEP_TIMEOUT, updater.update_due()).await?;
        }
        // Under a steady load, changes pile up during this pause and are then handled together.
        let pause = started.elapsed().clamp(Duration::from_millis(200), MAX_UPDATE_ROUND);
        let now = Instant::now();
        if now >= counts_due_at {
            with_timeout(STEP_TIMEOUT, updater.save_counts()).await?;
            counts_due_at = now + (now.elapsed() * 40).clamp(RETRY_INTERVAL, 2 * MAX_UPDATE_ROUND);
        }
        if !is_behind {
            sleep(pause).await;
        }
    }
}

pub async fn find_missing_bottles(db: Db) {
    loop {
        let started = Instant::now();
        if let Err(error) = with_timeout(STEP_TIMEOUT, missing::sweep(&db)).await {
            log_failure(&error, "cannot look for missing bottles");
        }
        // The sweep reads every open stay, so a large cellar is swept less often.
        sleep((started.elapsed() * 30).clamp(Duration::from_millis(500), Duration::from_secs(30)))
            .await;
    }
}
