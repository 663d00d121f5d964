//! Moves the backlog into the database, in order, and lets nothing block it for good.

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
/// A transaction that takes longer is taken to be on a connection that has gone silent alone.
const WRITE_TIMEOUT: Duration = Duration::from_mins(5);
/// How often a refused parcel is halved in search of the reports at fault. This finds four or more
/// in the largest parcel, and bounds the cost if all are refused.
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
        let (mut backlog, now) = (self.backlog(), Instant::now());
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
            // A bottle that left and came back during the outage has not been in its zone all along.
            // If this fails, the regular sweep will say why.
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

    /// Tries until the database has answered for all of the parcel. Returns what it refused.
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

    /// Fails if it is the database that is at fault, and not the batch.
    async fn store_acceptable_parts(&self, batch: &Batch) -> store::Result<Batch> {
        let Some(cause) = self.try_store(batch).await? else { return Ok(Batch::default()) };
        let mut parts = Vec::from_iter(halve(batch.clone()).into_iter().rev());
        let (mut refused, mut halvings) = (Vec::new(), 1);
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

    /// Gives the cause if the batch is refused for what it holds.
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
            // Otherwise it would stop the service again at every start.
            Err(_) => Ok(Some("a fault in Corkwatch".into())),
        }
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Paces the search for missing bottles while a backlog is stored. It reads every open stay, and can
/// find more only as antennas' own time goes on.
struct SweepSchedule {
    interval: Seconds,
    last: Timestamp,
}

impl SweepSchedule {
    /// No parcel spans more than `max_span`.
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
            let (port, at) =
                (Port { reader: "rack".into(), antenna: Antenna(1) }, Timestamp::from_unix(second));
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
