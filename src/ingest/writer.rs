//! Stores the backlog in the database, in order. It retries while the database is at fault, and
//! sets aside reports that the database refuses, so that they do not block the ones behind them.

use std::panic::AssertUnwindSafe;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::task::block_in_place;
use tokio::time::{MissedTickBehavior, interval, sleep};
use tokio_util::sync::CancellationToken;

use super::backlog::PendingWrite;
use super::batches::{halve, join, report_count};
use super::inlet::Inlet;
use super::metrics::IngestMetrics;
use crate::app::missing;
use crate::app::readings::Recorder;
use crate::domain::reports::Batch;
use crate::domain::units::{Seconds, Timestamp};
use crate::postgres::with_timeout;
use crate::store::{self, Db};

const SPILL_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// How long the database gets to take the last readings, before they are left in the spool.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(3);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// If a transaction takes longer, we assume that its connection is dead although others work.
const WRITE_TIMEOUT: Duration = Duration::from_mins(5);
/// How many times a refused batch is halved in search of the reports at fault. This is enough to
/// find four or more in the largest batch, and it bounds the cost if every report is refused.
const MAX_HALVINGS: usize = 64;

pub(super) struct Writer {
    db: Db,
    recorder: Recorder,
    inlet: Inlet,
    metrics: IngestMetrics,
}

impl Writer {
    pub fn new(db: Db, recorder: Recorder, inlet: Inlet) -> Self {
        let metrics = inlet.backlog().metrics().clone();
        Self { db, recorder, inlet, metrics }
    }

    /// Stores the backlog until `stop`, and leaves in the spool what is not stored soon after that.
    /// Fails if some of it reached neither the database nor the spool.
    pub async fn run(self, stop: CancellationToken) -> anyhow::Result<()> {
        tokio::select! {
            () = self.spill_until_drained(stop) => {}
            () = self.store_forever() => {}
        }
        let lost = block_in_place(|| self.inlet.held().spill())
            + block_in_place(|| self.inlet.backlog().spill(Instant::now()));
        anyhow::ensure!(lost == 0, "{lost} readings reached neither the database nor the spool");
        Ok(())
    }

    /// Moves overdue batches to disk. After `stop`, returns once the backlog is empty, the database
    /// is unavailable, or [`DRAIN_TIMEOUT`] has passed.
    async fn spill_until_drained(&self, stop: CancellationToken) {
        let mut ticks = interval(SPILL_CHECK_INTERVAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        while stop.run_until_cancelled(ticks.tick()).await.is_some() {
            self.spill_if_overdue();
        }
        let deadline = tokio::time::Instant::now() + DRAIN_TIMEOUT;
        while self.can_store_more() && ticks.tick().await < deadline {
            self.spill_if_overdue();
        }
    }

    fn can_store_more(&self) -> bool {
        !self.inlet.backlog().is_empty() && !self.db.is_unavailable()
    }

    fn spill_if_overdue(&self) {
        let mut backlog = self.inlet.backlog();
        let now = Instant::now();
        if backlog.is_overdue(now) {
            block_in_place(|| backlog.spill(now));
        }
    }

    async fn store_forever(&self) {
        let mut sweeps = SweepSchedule::default();
        loop {
            self.db.wait_until_available().await;
            let Some(write) = block_in_place(|| self.inlet.backlog().begin_write()) else {
                self.inlet.wait_for_batch().await;
                continue;
            };
            let refused = self.store_with_retries(&write).await;
            // Sweep for missing bottles during a replay. Otherwise a bottle that left and came back
            // during the outage would seem to have stayed in its zone. A failure is not logged
            // here, because the regular sweep will log it.
            let max_span = self.inlet.backlog().max_span();
            if write.has_more_waiting && sweeps.is_due_after(&write.batch, max_span) {
                let sweep = with_timeout(WRITE_TIMEOUT, missing::sweep(&self.db));
                let _ = self.db.unless_disconnected(sweep).await;
            }
            block_in_place(|| self.inlet.backlog().finish_write(&write, &refused));
        }
    }

    /// Retries until every report is either stored or refused. Returns the refused ones.
    async fn store_with_retries(&self, write: &PendingWrite) -> Batch {
        let mut last_cause = None;
        loop {
            let attempt = self.store_acceptable_parts(&write.batch);
            let cause = match self.db.unless_disconnected(attempt).await {
                Ok(refused) => break refused,
                Err(error) => error.to_string(),
            };
            sleep(RETRY_INTERVAL).await;
            if !self.db.is_unavailable() && last_cause.as_ref() != Some(&cause) {
                tracing::error!(error = cause, "cannot store readings; they go to the spool");
            }
            last_cause = Some(cause);
            self.db.wait_until_available().await;
        }
    }

    /// Stores the batch. If it is refused, stores it in ever smaller parts and returns those that
    /// are still refused. Fails if the fault is the database's and not the batch's.
    async fn store_acceptable_parts(&self, batch: &Batch) -> store::Result<Batch> {
        let Some(cause) = self.try_store(batch).await? else { return Ok(Batch::default()) };
        let mut parts = Vec::from_iter(halve(batch.clone()).into_iter().rev());
        let mut refused = Vec::new();
        let mut halvings = 1;
        while let Some(part) = parts.pop() {
            match self.try_store(&part).await? {
                None => {}
                Some(_) if report_count(&part) > 1 && halvings < MAX_HALVINGS => {
                    halvings += 1;
                    parts.extend(halve(part).into_iter().rev());
                }
                Some(_) => refused.push(part),
            }
        }
        let refused = join(refused);
        if !refused.is_empty() {
            let reports = report_count(&refused);
            tracing::error!(
                error = cause,
                reports,
                "the database refuses some readings; setting them aside"
            );
        }
        Ok(refused)
    }

    /// Makes one attempt. Returns `Some(cause)` if the batch is refused because of its contents.
    async fn try_store(&self, batch: &Batch) -> store::Result<Option<String>> {
        if batch.is_empty() {
            return Ok(None);
        }
        let record = with_timeout(WRITE_TIMEOUT, self.recorder.record(batch));
        match AssertUnwindSafe(record).catch_unwind().await {
            Ok(Ok(())) => {
                self.metrics
                    .samples
                    .inc_by(batch.samples.iter().map(|(_, own)| own.len() as u64).sum());
                self.metrics.sightings.inc_by(batch.sightings.len() as u64);
                Ok(None)
            }
            Ok(Err(error)) if error.is_transient() || error.is_misconfiguration() => Err(error),
            Ok(Err(error)) => Ok(Some(error.to_string())),
            // A panic counts as a refusal. Otherwise this batch would be replayed at every start,
            // and stop the service each time.
            Err(_) => Ok(Some("a fault in Corkwatch".into())),
        }
    }
}

/// Limits how often the sweep for missing bottles runs during a replay. A sweep reads every open
/// stay, and can find something new only once the times in the antennas' reports have advanced.
#[derive(Default)]
struct SweepSchedule {
    /// The antennas' time at the last sweep.
    last: Option<Timestamp>,
}

impl SweepSchedule {
    /// `max_span` is the longest time that one write covers.
    fn is_due_after(&mut self, batch: &Batch, max_span: Duration) -> bool {
        let interval = Seconds((max_span.as_secs() / 2) as i64);
        let reached = batch.antennas.iter().map(|report| report.working.at).max();
        // A time before the last sweep means that the clock was put back.
        let due =
            reached.filter(|at| self.last.is_none_or(|last| !(last..last + interval).contains(at)));
        self.last = due.or(self.last);
        due.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::reports::{AntennaReport, Port, Run};
    use crate::domain::tag::Antenna;

    #[test]
    fn a_backlog_is_swept_by_its_antennas_time_and_not_after_each_write() {
        let reaching = |second| {
            let port = Port { reader: "rack".into(), antenna: Antenna(1) };
            let at = Timestamp::from_unix(second);
            let report =
                AntennaReport { port, zone: None, working: Run { since: at, at }, hearing: None };
            Batch { antennas: vec![report], ..Batch::default() }
        };
        let mut sweeps = SweepSchedule::default();
        let max_span = Duration::from_secs(200);
        assert!(!sweeps.is_due_after(&Batch::default(), max_span));
        let due = [1000, 1050, 1099, 1100, 1150, 900]
            .map(|at| sweeps.is_due_after(&reaching(at), max_span));
        assert_eq!(due, [true, false, false, true, false, true]);
    }
}
