//! Stores the backlog in the database, in order. It retries while the database is at fault, and
//! sets aside reports that the database refuses, so that they do not block the ones behind them.

use std::panic::AssertUnwindSafe;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::sync::Notify;
use tokio::task::block_in_place;
use tokio::time::sleep;

use super::backlog::{Backlog, PendingWrite};
use super::batches::{MAX_BATCH_REPORTS, divide, halve, join, report_count};
use super::metrics::IngestMetrics;
use crate::app::missing;
use crate::app::readings::Recorder;
use crate::domain::reports::Batch;
use crate::domain::units::{Seconds, Timestamp};
use crate::postgres::with_timeout;
use crate::store::{self, Db};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// If a transaction takes longer, we assume that its connection is dead although others work.
const WRITE_TIMEOUT: Duration = Duration::from_mins(5);
/// How many times a refused batch is halved in search of the reports at fault. This is enough to
/// find four or more in the largest batch, and it bounds the cost if every report is refused.
const MAX_HALVINGS: usize = 64;

pub(super) struct Writer<'a> {
    db: &'a Db,
    recorder: &'a Recorder,
    backlog: Mutex<Backlog>,
    metrics: IngestMetrics,
    pushed: Notify,
}

impl<'a> Writer<'a> {
    pub fn new(db: &'a Db, recorder: &'a Recorder, backlog: Backlog) -> Self {
        let metrics = backlog.metrics().clone();
        Self { db, recorder, backlog: Mutex::new(backlog), metrics, pushed: Notify::new() }
    }

    /// Never waits for the database. Call it often, if only with an empty batch, since it also
    /// moves to disk what has waited too long.
    pub fn push(&self, batch: Batch) {
        let mut backlog = self.backlog();
        let now = Instant::now();
        divide(batch, MAX_BATCH_REPORTS).into_iter().for_each(|part| backlog.push(part, now));
        if backlog.is_overdue(now) {
            block_in_place(|| backlog.spill(now));
        }
        if !backlog.is_empty() {
            self.pushed.notify_one();
        }
    }

    pub fn is_idle(&self) -> bool {
        self.backlog().is_empty()
    }

    /// Stores what is pushed, for ever.
    pub async fn forward(&self) {
        let mut sweeps = SweepSchedule::new(self.backlog().max_span());
        loop {
            self.db.wait_until_available().await;
            let Some(write) = block_in_place(|| self.backlog().begin_write()) else {
                self.pushed.notified().await;
                continue;
            };
            let refused = self.store_with_retries(&write).await;
            // Sweep for missing bottles during a replay. Otherwise a bottle that left and came back
            // during the outage would seem to have stayed in its zone. A failure is not logged
            // here, because the regular sweep will log it.
            if write.has_more_waiting && sweeps.is_due_after(&write.batch) {
                let _ = self
                    .db
                    .unless_disconnected(with_timeout(WRITE_TIMEOUT, missing::sweep(self.db)))
                    .await;
            }
            block_in_place(|| self.backlog().finish_write(&write, &refused));
        }
    }

    /// Leaves on disk what is not stored yet.
    pub fn finish(self) -> anyhow::Result<()> {
        let lost = block_in_place(|| self.backlog().spill(Instant::now()));
        anyhow::ensure!(lost == 0, "{lost} readings reached neither the database nor the spool");
        Ok(())
    }

    /// Retries until every report is either stored or refused. Returns the refused ones.
    async fn store_with_retries(&self, write: &PendingWrite) -> Batch {
        let mut last_cause = None;
        loop {
            let cause = match self
                .db
                .unless_disconnected(self.store_acceptable_parts(&write.batch))
                .await
            {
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

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Limits how often the sweep for missing bottles runs during a replay. A sweep reads every open
/// stay, and can find something new only once the times in the antennas' reports have advanced.
struct SweepSchedule {
    interval: Seconds,
    last: Timestamp,
}

impl SweepSchedule {
    /// `max_span` is the longest time that one write covers.
    fn new(max_span: Duration) -> Self {
        Self { interval: Seconds((max_span.as_secs() / 2) as i64), last: Timestamp::MIN }
    }

    fn is_due_after(&mut self, batch: &Batch) -> bool {
        let reached = batch.antennas.iter().map(|report| report.working.at).max();
        // The clock may have been put back.
        let due = reached.filter(|at| !(self.last..self.last + self.interval).contains(at));
        self.last = due.unwrap_or(self.last);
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
        let mut sweeps = SweepSchedule::new(Duration::from_secs(200));
        assert!(!sweeps.is_due_after(&Batch::default()));
        let due = [1000, 1050, 1099, 1100, 1150, 900].map(|at| sweeps.is_due_after(&reaching(at)));
        assert_eq!(due, [true, false, false, true, false, true]);
    }
}
