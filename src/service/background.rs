//! The work that no request asks for: keeping cached verdicts fresh, and noticing missing bottles.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, sleep};

use crate::api::AppState;
use crate::app::missing;
use crate::app::verdicts::VerdictUpdater;
use crate::domain::exposure::Policies;
use crate::postgres::with_timeout;
use crate::store::{self, Db, log_failure};

const RETRY: Duration = Duration::from_secs(2);
/// A step that takes longer is taken to be on a connection that has gone silent alone.
const LONGEST_STEP: Duration = Duration::from_mins(10);
/// However many verdicts are due, the judge takes new changes this often. Until it has, a verdict
/// that they spoil does not count as overdue.
const LONGEST_SITTING: Duration = Duration::from_secs(10);

/// Runs `work` whenever the database is there, starting it afresh after each outage.
pub fn chore<F: Future<Output = ()>, W: Fn(AppState) -> F>(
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

/// Runs on every instance, and does the work on one.
pub async fn judge(db: Db, policies: Arc<Policies>) {
    loop {
        if let Err(error) = sit_as_judge(&db, &policies).await {
            log_failure(&error, "cannot keep verdicts up to date");
        }
        sleep(RETRY).await;
    }
}

async fn sit_as_judge(db: &Db, policies: &Policies) -> store::Result<()> {
    let Some(mut judge) = VerdictUpdater::try_start(db, policies).await? else { return Ok(()) };
    let mut census_due = Instant::now();
    loop {
        let started = Instant::now();
        with_timeout(LONGEST_STEP, judge.take_changes()).await?;
        let mut is_behind = with_timeout(LONGEST_STEP, judge.update_due(policies)).await?;
        while is_behind && started.elapsed() < LONGEST_SITTING {
            is_behind = with_timeout(LONGEST_STEP, judge.update_due(policies)).await?;
        }
        // Under a steady flood, changes pile up during the rest and are dealt with together.
        let rest = started.elapsed().clamp(Duration::from_millis(200), LONGEST_SITTING);
        let now = Instant::now();
        if now >= census_due {
            with_timeout(LONGEST_STEP, judge.save_counts()).await?;
            census_due = now + (now.elapsed() * 40).clamp(RETRY, 2 * LONGEST_SITTING);
        }
        if !is_behind {
            sleep(rest).await;
        }
    }
}

pub async fn find_missing(db: Db) {
    loop {
        let started = Instant::now();
        if let Err(error) = with_timeout(LONGEST_STEP, missing::sweep(&db)).await {
            log_failure(&error, "cannot look for missing bottles");
        }
        // The sweep reads every open stay, so a large cellar is swept less often.
        sleep((started.elapsed() * 30).clamp(Duration::from_millis(500), Duration::from_secs(30)))
            .await;
    }
}
