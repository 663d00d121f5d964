//! The queue of batches that wait for the database. The older ones are in the spool on disk, and
//! the newer ones in memory.
//!
//! A batch that is not stored within a second is moved to disk ("spilled"), whatever the cause. So
//! nothing is written to disk while the database keeps up, and a database that is slow or does not
//! answer needs no special handling.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;

use super::batches::{join, report_count};
use super::metrics::IngestMetrics;
use super::spool::Spool;
use crate::domain::presence::{Presence, ZoneSettings};
use crate::domain::reports::Batch;

/// The longest time that one write covers, if no zone needs it to be shorter.
pub(super) const MAX_WRITE_SPAN: Duration = Duration::from_mins(10);
const MAX_TIME_IN_MEMORY: Duration = Duration::from_secs(1);
const SPOOL_RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// How many reports are kept in memory while the spool cannot be written. Newer ones are lost.
const MAX_REPORTS_IN_MEMORY: usize = 200_000;
const ERROR_LOG_INTERVAL: Duration = Duration::from_mins(1);

#[derive(Debug)]
pub struct Backlog {
    spool: Spool,
    /// Batches that the database refused, and damaged spool files.
    set_aside: Spool,
    set_aside_folder: PathBuf,
    /// Each batch with the time at which it was pushed, oldest first.
    in_memory: VecDeque<(Instant, Batch)>,
    reports_in_memory: usize,
    /// How many batches at the front of `in_memory` are in the pending write. If this is zero, a
    /// pending write is of the spool's oldest file.
    batches_in_write: usize,
    failure: Option<SpoolFailure>,
    metrics: IngestMetrics,
}

/// The spool could not be written at the last attempt.
#[derive(Debug, Clone, Copy)]
struct SpoolFailure {
    tried_at: Instant,
    logged_at: Instant,
}

/// The oldest part of the backlog, to be stored in one transaction.
#[derive(Debug)]
pub(super) struct PendingWrite {
    pub batch: Batch,
    /// Whether more batches may be waiting behind this one. Always true for a spool file.
    pub has_more_waiting: bool,
    /// Why a part of the spool file could not be read.
    damage: Option<String>,
}

/// The longest time that one write may cover. It is well under every watched zone's
/// `missing_after`, so that the sweeps between writes notice a bottle that left and came back.
pub(super) fn max_write_span(zones: &[ZoneSettings]) -> Duration {
    let watched = zones.iter().filter(|zone| zone.presence == Some(Presence::Watched));
    watched.map(|zone| zone.missing_after.duration() / 4).fold(MAX_WRITE_SPAN, Duration::min)
}

impl Backlog {
    /// The spool takes up to `limit` bytes. One write holds the batches of at most `max_span` of
    /// time.
    pub fn open(folder: &Path, limit: u64, max_span: Duration) -> io::Result<Self> {
        let set_aside_folder = folder.join("set-aside");
        let backlog = Self {
            spool: Spool::open(folder, limit, max_span)?,
            set_aside: Spool::open(&set_aside_folder, limit, Duration::MAX)?,
            set_aside_folder,
            in_memory: VecDeque::new(),
            reports_in_memory: 0,
            batches_in_write: 0,
            failure: None,
            metrics: IngestMetrics::default(),
        };
        if !backlog.spool.is_empty() {
            tracing::info!(bytes = backlog.spool.bytes(), "readings are waiting in the spool");
        }
        if !backlog.set_aside.is_empty() {
            tracing::warn!(folder = %backlog.set_aside_folder.display(), "readings have been set aside");
        }
        backlog.metrics.spool_limit.set(limit.cast_signed());
        backlog.update_metrics();
        Ok(backlog)
    }

    pub fn metrics(&self) -> &IngestMetrics {
        &self.metrics
    }

    pub(super) fn count_losses_in(&mut self, lost: Counter) {
        self.metrics.lost = lost;
    }

    pub(super) fn max_span(&self) -> Duration {
        self.spool.max_span
    }

    pub(super) fn set_max_span(&mut self, max_span: Duration) {
        self.spool.max_span = max_span;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.in_memory.is_empty() && self.spool.is_empty()
    }

    pub(super) fn push(&mut self, batch: Batch, now: Instant) {
        if self.reports_in_memory >= MAX_REPORTS_IN_MEMORY && self.failure.is_some() {
            self.metrics.lost.inc_by(report_count(&batch) as u64);
        } else if !batch.is_empty() {
            self.reports_in_memory += report_count(&batch);
            self.in_memory.push_back((now, batch));
        }
    }

    /// Whether it is time to [`spill`](Self::spill).
    pub(super) fn is_overdue(&self, now: Instant) -> bool {
        self.in_memory.front().is_some_and(|(since, _)| now - *since >= MAX_TIME_IN_MEMORY)
            && self.failure.is_none_or(|failure| now - failure.tried_at >= SPOOL_RETRY_INTERVAL)
    }

    /// Moves the batches in memory to disk. Returns how many reports are still in memory.
    pub(super) fn spill(&mut self, now: Instant) -> usize {
        match self.try_spill() {
            Ok(()) => self.clear_failure(),
            Err(error) => {
                let recent = self.failure.map(|failure| failure.logged_at);
                let recent = recent.filter(|logged_at| now - *logged_at < ERROR_LOG_INTERVAL);
                if recent.is_none() {
                    tracing::error!(
                        %error,
                        held = self.reports_in_memory,
                        lost = self.metrics.lost.get(),
                        "cannot write to the spool; past {MAX_REPORTS_IN_MEMORY} in memory, readings are lost"
                    );
                }
                self.failure =
                    Some(SpoolFailure { tried_at: now, logged_at: recent.unwrap_or(now) });
            }
        }
        self.update_metrics();
        self.reports_in_memory
    }

    /// Puts `batch` on disk at once, and keeps later batches out of its write.
    pub(super) fn push_to_disk(&mut self, batch: Batch, now: Instant) {
        self.push(batch, now);
        self.spill(now);
        self.spool.seal();
    }

    /// Returns the oldest part of the backlog. That part stays in the backlog until
    /// [`finish_write`](Self::finish_write), which must be called before the next write begins.
    pub(super) fn begin_write(&mut self) -> Option<PendingWrite> {
        if let Some(contents) = self.spool.read_oldest() {
            let batch = join(contents.batches);
            return Some(PendingWrite { batch, has_more_waiting: true, damage: contents.damage });
        }
        self.batches_in_write = self.batches_in_next_write();
        let has_more_waiting = self.batches_in_write < self.in_memory.len();
        (self.batches_in_write > 0).then(|| PendingWrite {
            batch: self.join_oldest(self.batches_in_write),
            has_more_waiting,
            damage: None,
        })
    }

    /// Removes a write that has been stored, and sets aside the part that the database `refused`.
    pub(super) fn finish_write(&mut self, write: &PendingWrite, refused: &Batch) {
        let folder = self.set_aside_folder.display();
        if !refused.is_empty()
            && let Err(error) = self.set_aside.append(refused, Instant::now())
        {
            self.metrics.lost.inc_by(report_count(refused) as u64);
            tracing::error!(%error, %folder, "cannot set refused readings aside, so they are lost");
        }
        if let Some(error) = &write.damage {
            tracing::error!(error, %folder, "stored what could be read of a damaged spool file, and set it aside");
        }
        if self.batches_in_write > 0 {
            self.drop_oldest(self.batches_in_write);
        } else if let Err(error) =
            self.spool.remove_oldest(write.damage.is_some().then_some(&mut self.set_aside))
        {
            tracing::error!(%error, "cannot remove a stored file from the spool");
        }
        if self.is_empty() {
            self.clear_failure();
        }
        self.update_metrics();
    }

    fn try_spill(&mut self) -> io::Result<()> {
        while let Some(&(since, _)) = self.in_memory.front() {
            let count = if self.batches_in_write > 0 {
                self.batches_in_write
            } else {
                self.batches_in_next_write()
            };
            self.spool.append(&self.join_oldest(count), since)?;
            if self.batches_in_write > 0 {
                // The pending write gets a file to itself, which `finish_write` will remove.
                self.spool.seal();
            }
            self.drop_oldest(count);
        }
        Ok(())
    }

    /// How many of the batches in memory fit into one write.
    fn batches_in_next_write(&self) -> usize {
        let mut before = 0;
        let fits = |(since, batch): &&(Instant, Batch)| {
            let has_room = self.spool.has_room(before, *since - self.in_memory[0].0);
            before += report_count(batch);
            has_room
        };
        self.in_memory.iter().take_while(fits).count()
    }

    fn join_oldest(&self, count: usize) -> Batch {
        join(self.in_memory.range(..count).map(|(_, batch)| batch.clone()))
    }

    fn drop_oldest(&mut self, count: usize) {
        self.reports_in_memory -=
            self.in_memory.drain(..count).map(|(_, batch)| report_count(&batch)).sum::<usize>();
        self.batches_in_write = 0;
    }

    fn clear_failure(&mut self) {
        if self.failure.take().is_some() {
            tracing::info!(lost = self.metrics.lost.get(), "no readings wait in memory any more");
        }
    }

    fn update_metrics(&self) {
        self.metrics.spool_bytes.set(self.spool.bytes().cast_signed());
        self.metrics.set_aside_bytes.set(self.set_aside.bytes().cast_signed());
        self.metrics.spool_failing.set(self.failure.is_some().into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ingest::batches::example;

    fn open(folder: &tempfile::TempDir, limit: u64) -> Backlog {
        Backlog::open(folder.path(), limit, Duration::from_mins(1)).unwrap()
    }

    fn drain(backlog: &mut Backlog) -> Batch {
        join(std::iter::from_fn(|| {
            let write = backlog.begin_write()?;
            backlog.finish_write(&write, &Batch::default());
            Some(write.batch)
        }))
    }

    #[test]
    fn a_slow_write_is_safe_on_disk_and_yet_stored_once() {
        let folder = tempfile::tempdir().unwrap();
        let now = Instant::now();
        let mut backlog = open(&folder, 10_000);
        backlog.push(example(0..1), now);
        let slow = backlog.begin_write().unwrap();
        backlog.push(example(1..2), now);
        assert!(!backlog.is_overdue(now) && backlog.is_overdue(now + MAX_TIME_IN_MEMORY));
        assert_eq!(backlog.spill(now), 0);
        backlog.push(example(2..3), now);
        backlog.finish_write(&slow, &Batch::default());
        assert_eq!(drain(&mut backlog), example(1..3));
    }

    #[test]
    fn a_full_spool_falls_back_on_bounded_memory_and_counts_what_it_loses() {
        let folder = tempfile::tempdir().unwrap();
        let now = Instant::now();
        let mut backlog = open(&folder, 500);
        let max_seconds = MAX_REPORTS_IN_MEMORY as i64 / 2;
        backlog.push(example(0..1), now);
        assert_eq!(backlog.spill(now), 0);
        backlog.push(example(1..1000), now);
        assert_eq!(backlog.spill(now), 1998);
        backlog.push(example(1000..max_seconds + 1), now);
        backlog.push(example(max_seconds + 1..max_seconds + 4), now);
        assert_eq!((backlog.metrics.spool_failing.get(), backlog.metrics.lost.get()), (1, 6));
        assert!(drain(&mut backlog) == example(0..max_seconds + 1));
        assert_eq!(backlog.metrics.spool_failing.get(), 0);
    }

    #[test]
    fn what_was_set_aside_is_replayed_once_it_is_moved_back() {
        let folder = tempfile::tempdir().unwrap();
        let mut backlog = open(&folder, 10_000);
        backlog.push(example(0..3), Instant::now());
        let write = backlog.begin_write().unwrap();
        backlog.finish_write(&write, &example(1..2));
        assert!(open(&folder, 10_000).is_empty());
        let file = std::fs::read_dir(&backlog.set_aside_folder).unwrap().next().unwrap().unwrap();
        std::fs::rename(file.path(), folder.path().join(file.file_name())).unwrap();
        assert_eq!(drain(&mut open(&folder, 10_000)), example(1..2));
    }
}
