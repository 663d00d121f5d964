//! The work that no request asks for: keeping cached verdicts fresh, and noticing missing bottles.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::exposure::Policies;
use crate::store::verdicts::cache::Judge;
use crate::store::{self, Db, stays};

const RETRY: Duration = Duration::from_secs(2);

/// Runs on every instance, and does the work on one.
pub async fn judge(db: Db, policies: Arc<Policies>) {
    loop {
        if let Err(error) = sit_as_judge(&db, &policies).await {
            complain(&error, "cannot keep verdicts up to date");
        }
        sleep(RETRY).await;
    }
}

async fn sit_as_judge(db: &Db, policies: &Policies) -> store::Result<()> {
    let Some(mut judge) = Judge::appoint(db).await? else { return Ok(()) };
    loop {
        let started = Instant::now();
        judge.take_changes().await?;
        while judge.judge_due(policies).await? {}
        // Under a steady flood, changes then pile up and are dealt with together.
        sleep(started.elapsed().clamp(Duration::from_millis(200), Duration::from_secs(15))).await;
    }
}

pub async fn find_missing(db: Db) {
    loop {
        let started = Instant::now();
        let sweep = async {
            let mut tx = db.begin().await?;
            stays::close_silent(&mut tx).await?;
            Ok(tx.commit().await?)
        };
        if let Err(error) = sweep.await {
            complain(&error, "cannot look for missing bottles");
        }
        // The sweep reads every open stay, so a large cellar is swept less often.
        sleep((started.elapsed() * 30).clamp(Duration::from_millis(500), Duration::from_secs(30)))
            .await;
    }
}

/// An outage is logged once, by ingest, and not by every chore on every try.
pub(super) fn complain(error: &store::Error, what: &str) {
    if error.is_transient() {
        tracing::debug!(%error, "{what}");
    } else {
        tracing::error!(%error, "{what}");
    }
}
