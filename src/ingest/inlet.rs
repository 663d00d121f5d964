//! The one way into the backlog, which all sources share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::sync::Notify;
use tokio::task::block_in_place;

use super::backlog::{Backlog, max_write_span};
use super::batches::{MAX_BATCH_REPORTS, divide};
use super::held::HeldBatches;
use crate::domain::clock::ClockReading;
use crate::domain::presence::ZoneSettings;
use crate::domain::reports::Batch;

/// Takes batches from sources. Its clones share one backlog with the writer.
#[derive(Debug, Clone)]
pub struct Inlet {
    backlog: Arc<Mutex<Backlog>>,
    held: Arc<Mutex<HeldBatches>>,
    submitted: Arc<Notify>,
}

impl Inlet {
    pub(super) fn new(backlog: Backlog, held: HeldBatches) -> Self {
        let held = Arc::new(Mutex::new(held));
        Self { backlog: Arc::new(Mutex::new(backlog)), held, submitted: Arc::default() }
    }

    /// Queues a batch whose contents are already checked, for example by
    /// [`to_batch`](crate::domain::readings::to_batch). Batches are stored in the order submitted.
    ///
    /// This never waits for the database. When it returns, the batch is only in memory; about a
    /// second later it is in the database or in the spool.
    ///
    /// A batch that was `stamped_by` a clock that is behind is held instead. The first call under a
    /// clock that is right releases it, even with an empty batch.
    pub fn submit(&self, batch: Batch, stamped_by: ClockReading) {
        let mut parts = divide(batch, MAX_BATCH_REPORTS);
        let mut held = self.held();
        if stamped_by.behind.is_some() {
            return block_in_place(|| {
                parts.into_iter().for_each(|part| held.push(part, stamped_by.offset));
            });
        }
        parts.retain(|part| !part.is_empty());
        if parts.is_empty() && held.is_empty() {
            return;
        }
        // The writer holds the lock while it waits for the disk.
        block_in_place(|| {
            held.release(stamped_by.offset, |old| self.backlog().push_to_disk(old, Instant::now()));
            let mut backlog = self.backlog();
            let now = Instant::now();
            parts.into_iter().for_each(|part| backlog.push(part, now));
        });
        self.submitted.notify_one();
    }

    /// From now on, limits the time that one write covers to what these zones need.
    pub(super) fn set_zones(&self, zones: &[ZoneSettings]) {
        block_in_place(|| self.backlog().set_max_span(max_write_span(zones)));
    }

    /// Returns at once if a batch was submitted since the last call. Only the writer may call this.
    pub(super) async fn wait_for_batch(&self) {
        self.submitted.notified().await;
    }

    pub(super) fn held(&self) -> MutexGuard<'_, HeldBatches> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
