//! What waits for the database, in order: the older part in the spool, and the newer in memory.
//!
//! A batch that is not stored within a second goes to disk, whatever the cause. So a database that
//! keeps up costs the disk nothing, and one that is slow or silent needs no case of its own.

use std::collections::VecDeque;
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::batches::{join, weight};
use super::metrics::Meters;
use super::spool::Spool;
use crate::domain::reports::Batch;

const SPILL_AFTER: Duration = Duration::from_secs(1);
const RETRY_SPOOL_AFTER: Duration = Duration::from_secs(5);
/// How many reports memory holds while the spool takes none. Newer ones are lost.
const MOST_HELD: usize = 200_000;
const COMPLAIN_EVERY: Duration = Duration::from_mins(1);

#[derive(Debug)]
pub struct Backlog {
    spool: Spool,
    aside: Spool,
    aside_folder: PathBuf,
    held: VecDeque<(Instant, Batch)>,
    held_weight: usize,
    /// How many of `held` are in the parcel that is out. At zero, that parcel is the oldest file.
    lent: usize,
    failure: Option<Failure>,
    meters: Meters,
}

#[derive(Debug, Clone, Copy)]
struct Failure {
    tried_at: Instant,
    logged_at: Instant,
}

/// The oldest part of the backlog, to be stored in one transaction.
#[derive(Debug)]
pub(super) struct Parcel {
    pub batch: Batch,
    /// Whether more was waiting behind it.
    pub is_behind: bool,
    damage: Option<String>,
}

impl Backlog {
    /// The spool takes up to `limit` bytes. A parcel spans at most `step`.
    pub fn open(folder: &Path, limit: u64, step: Duration) -> io::Result<Self> {
        let aside_folder = folder.join("set-aside");
        let backlog = Self {
            spool: Spool::open(folder, limit, step)?,
            aside: Spool::open(&aside_folder, limit, Duration::MAX)?,
            aside_folder,
            held: VecDeque::new(),
            held_weight: 0,
            lent: 0,
            failure: None,
            meters: Meters::default(),
        };
        if !backlog.spool.is_empty() {
            tracing::info!(bytes = backlog.spool.bytes(), "readings are waiting in the spool");
        }
        if !backlog.aside.is_empty() {
            tracing::warn!(folder = %backlog.aside_folder.display(), "readings have been set aside");
        }
        backlog.meters.spool_limit.set(limit.cast_signed());
        backlog.measure();
        Ok(backlog)
    }

    pub fn meters(&self) -> &Meters {
        &self.meters
    }

    pub(super) fn step(&self) -> Duration {
        self.spool.step
    }

    pub(super) fn is_empty(&self) -> bool {
        self.held.is_empty() && self.spool.is_empty()
    }

    pub(super) fn push(&mut self, batch: Batch, now: Instant) {
        if self.held_weight >= MOST_HELD && self.failure.is_some() {
            self.meters.lost.inc_by(weight(&batch) as u64);
        } else if !batch.is_empty() {
            self.held_weight += weight(&batch);
            self.held.push_back((now, batch));
        }
    }

    pub(super) fn is_overdue(&self, now: Instant) -> bool {
        self.held.front().is_some_and(|(since, _)| now - *since >= SPILL_AFTER)
            && self.failure.is_none_or(|failure| now - failure.tried_at >= RETRY_SPOOL_AFTER)
    }

    /// Moves what is in memory to disk. Returns how many reports it could not.
    pub(super) fn spill(&mut self, now: Instant) -> usize {
        match self.try_spill() {
            Ok(()) => self.recover(),
            Err(error) => {
                let recent = self.failure.map(|failure| failure.logged_at);
                let recent = recent.filter(|logged_at| now - *logged_at < COMPLAIN_EVERY);
                if recent.is_none() {
                    tracing::error!(
                        %error,
                        held = self.held_weight,
                        lost = self.meters.lost.get(),
                        "cannot write to the spool; past {MOST_HELD} in memory, readings are lost"
                    );
                }
                self.failure = Some(Failure { tried_at: now, logged_at: recent.unwrap_or(now) });
            }
        }
        self.measure();
        self.held_weight
    }

    /// It stays in the backlog until it is [`settle`](Self::settle)d, which must come next.
    pub(super) fn lend(&mut self) -> Option<Parcel> {
        if let Some(contents) = self.spool.read_oldest() {
            let batch = join(contents.batches);
            return Some(Parcel { batch, is_behind: true, damage: contents.damage });
        }
        self.lent = self.oldest_run();
        let is_behind = self.lent < self.held.len();
        (self.lent > 0).then(|| Parcel { batch: self.oldest(self.lent), is_behind, damage: None })
    }

    /// The parcel is stored, but for the part that the database `refused`.
    pub(super) fn settle(&mut self, parcel: &Parcel, refused: &Batch) {
        let folder = self.aside_folder.display();
        if !refused.is_empty()
            && let Err(error) = self.aside.append(refused, Instant::now())
        {
            self.meters.lost.inc_by(weight(refused) as u64);
            tracing::error!(%error, %folder, "cannot set refused readings aside, so they are lost");
        }
        if let Some(error) = &parcel.damage {
            tracing::error!(error, %folder, "stored what could be read of a damaged spool file, and set it aside");
        }
        if self.lent > 0 {
            self.release(self.lent);
        } else if let Err(error) =
            self.spool.remove_oldest(parcel.damage.is_some().then_some(&mut self.aside))
        {
            tracing::error!(%error, "cannot remove a stored file from the spool");
        }
        if self.is_empty() {
            self.recover();
        }
        self.measure();
    }

    fn try_spill(&mut self) -> io::Result<()> {
        while let Some(&(since, _)) = self.held.front() {
            let count = if self.lent > 0 { self.lent } else { self.oldest_run() };
            self.spool.append(&self.oldest(count), since)?;
            if self.lent > 0 {
                // The parcel that is out gets a file to itself, to be removed when it is stored.
                self.spool.seal();
            }
            self.release(count);
        }
        Ok(())
    }

    /// How many of the batches in memory make the next parcel.
    fn oldest_run(&self) -> usize {
        let mut before = 0;
        let fits = |(since, batch): &&(Instant, Batch)| {
            let has_room = self.spool.has_room(before, *since - self.held[0].0);
            before += weight(batch);
            has_room
        };
        self.held.iter().take_while(fits).count()
    }

    fn oldest(&self, count: usize) -> Batch {
        join(self.held.range(..count).map(|(_, batch)| batch.clone()))
    }

    fn release(&mut self, count: usize) {
        self.held_weight -=
            self.held.drain(..count).map(|(_, batch)| weight(&batch)).sum::<usize>();
        self.lent = 0;
    }

    fn recover(&mut self) {
        if self.failure.take().is_some() {
            tracing::info!(lost = self.meters.lost.get(), "no readings wait in memory any more");
        }
    }

    fn measure(&self) {
        self.meters.spool_bytes.set(self.spool.bytes().cast_signed());
        self.meters.set_aside_bytes.set(self.aside.bytes().cast_signed());
        self.meters.spool_failing.set(self.failure.is_some().into());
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
            let parcel = backlog.lend()?;
            backlog.settle(&parcel, &Batch::default());
            Some(parcel.batch)
        }))
    }

    #[test]
    fn a_slow_parcel_is_safe_on_disk_and_yet_stored_once() {
        let (folder, now) = (tempfile::tempdir().unwrap(), Instant::now());
        let mut backlog = open(&folder, 10_000);
        backlog.push(example(0..1), now);
        let slow = backlog.lend().unwrap();
        backlog.push(example(1..2), now);
        assert!(!backlog.is_overdue(now) && backlog.is_overdue(now + SPILL_AFTER));
        assert_eq!(backlog.spill(now), 0);
        backlog.push(example(2..3), now);
        backlog.settle(&slow, &Batch::default());
        assert_eq!(drain(&mut backlog), example(1..3));
    }

    #[test]
    fn a_full_spool_falls_back_on_bounded_memory_and_counts_what_it_loses() {
        let (folder, now) = (tempfile::tempdir().unwrap(), Instant::now());
        let (mut backlog, most) = (open(&folder, 500), MOST_HELD as i64 / 2);
        backlog.push(example(0..1), now);
        assert_eq!(backlog.spill(now), 0);
        backlog.push(example(1..1000), now);
        assert_eq!(backlog.spill(now), 1998);
        backlog.push(example(1000..most + 1), now);
        backlog.push(example(most + 1..most + 4), now);
        assert_eq!((backlog.meters.spool_failing.get(), backlog.meters.lost.get()), (1, 6));
        assert!(drain(&mut backlog) == example(0..most + 1));
        assert_eq!(backlog.meters.spool_failing.get(), 0);
    }

    #[test]
    fn what_was_set_aside_is_replayed_once_it_is_moved_back() {
        let folder = tempfile::tempdir().unwrap();
        let mut backlog = open(&folder, 10_000);
        backlog.push(example(0..3), Instant::now());
        let parcel = backlog.lend().unwrap();
        backlog.settle(&parcel, &example(1..2));
        assert!(open(&folder, 10_000).is_empty());
        let file = std::fs::read_dir(&backlog.aside_folder).unwrap().next().unwrap().unwrap();
        std::fs::rename(file.path(), folder.path().join(file.file_name())).unwrap();
        assert_eq!(drain(&mut open(&folder, 10_000)), example(1..2));
    }
}
