//! Writes batches in order, holding them while the database is away.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::exposure::Policies;
use crate::store::Db;
use crate::store::batch::Batch;

pub(super) struct Writer {
    db: Db,
    policies: Arc<Policies>,
    waiting: VecDeque<Batch>,
}

impl Writer {
    pub fn new(db: Db, policies: Arc<Policies>) -> Self {
        Self { db, policies, waiting: VecDeque::new() }
    }

    pub async fn write(&mut self, batch: Batch) {
        self.waiting.extend(Some(batch).filter(|batch| !batch.is_empty()));
        while let Some(batch) = self.waiting.front() {
            if let Err(error) = batch.record(&self.db, &self.policies).await {
                tracing::error!(%error, "cannot store readings; will try again");
                tokio::time::sleep(std::time::Duration::from_secs(1)).await;
                return;
            }
            self.waiting.pop_front();
        }
    }

    pub async fn finish(mut self, batch: Batch) {
        self.write(batch).await;
    }
}
