//! The one way into the backlog, which all sources share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use tokio::sync::Notify;
use tokio::task::block_in_place;

use super::backlog::{Backlog, max_write_span};
use super::batches::{MAX_BATCH_REPORTS, divide};
use crate::domain::presence::ZoneSettings;
use crate::domain::reports::Batch;

/// Takes batches from sources. Its clones share one backlog with the writer.
#[derive(Debug, Clone)]
pub struct Inlet {
    backlog: Arc<Mutex<Backlog>>,
    submitted: Arc<Notify>,
}

impl Inlet {
    pub(super) fn new(backlog: Backlog) -> Self {
        Self { backlog: Arc::new(Mutex::new(backlog)), submitted: Arc::default() }
    }

    /// Queues a batch whose contents are already checked, for example by
    /// [`to_batch`](crate::domain::readings::to_batch). Batches are stored in the order submitted.
    ///
    /// This never waits for the database. When it returns, the batch is only in memory; about a
    /// second later it is in the database or in the spool.
    pub fn submit(&self, batch: Batch) {
        if batch.is_empty() {
            return;
        }
        let parts = divide(batch, MAX_BATCH_REPORTS);
        // The writer holds the lock while it waits for the disk.
        block_in_place(|| {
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

    pub(super) fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
