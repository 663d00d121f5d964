//! Answers the requests for verdicts that arrive at the same time with one set of statements.
//!
//! Starting a statement costs Postgres more than adding a bottle to it. A request that comes alone
//! is not delayed, and no request gets an answer that was begun before it came.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::timeout;

use crate::app::assessor::Assessor;
use crate::app::evidence;
use crate::domain::bottles::BottleRef;
use crate::domain::tag::Epc;
use crate::domain::units::Timestamp;
use crate::domain::verdicts::assessment::{Assessment, Purpose};
use crate::postgres::{self, PooledConnection};
use crate::store::{Db, Result, bottles};

const MAX_BATCH_REQUESTS: usize = 64;
/// While Postgres works on one batch, the service works on the other.
const CONCURRENT_BATCHES: usize = 2;
/// How long a slow batch holds up the next, which then starts on another connection.
const MAX_BATCH_WAIT: Duration = Duration::from_millis(5);

/// A request that its batch cannot answer is dropped, unless the database is unavailable.
type Request = (Epc, oneshot::Sender<Result<Arc<Assessment>>>);

#[derive(Debug)]
pub struct VerdictBatcher {
    worker: Worker,
    queue: mpsc::UnboundedSender<Request>,
}

#[derive(Debug, Clone)]
struct Worker {
    db: Db,
    assessor: Assessor,
}

impl VerdictBatcher {
    /// Starts tasks that end when the batcher is dropped.
    pub fn start(db: Db, assessor: Assessor) -> Self {
        let worker = Worker { db, assessor };
        let (queue, requests) = mpsc::unbounded_channel();
        let requests = Arc::new(Mutex::new(requests));
        for _ in 0..CONCURRENT_BATCHES {
            tokio::spawn(worker.clone().serve(requests.clone()));
        }
        Self { worker, queue }
    }

    /// Reflects everything committed so far.
    pub async fn assess(
        &self,
        code: BottleRef,
        as_of: Option<Timestamp>,
    ) -> Result<Arc<Assessment>> {
        let (reply, answer) = oneshot::channel();
        if as_of.is_none()
            && let Some(epc) = code.epc()
            && self.queue.send((epc.clone(), reply)).is_ok()
            && let Ok(outcome) = answer.await
        {
            return outcome;
        }
        // A request that cannot be batched, or whose batch failed, is answered by itself. So one bad
        // bottle does not fail the others, and its own request gets the cause.
        let conn = &mut *self.worker.db.acquire().await?;
        let id = bottles::require(conn, &code).await?;
        self.worker.assessor.of_bottle(conn, id, as_of).await.map(Arc::new)
    }
}

impl Worker {
    async fn serve(self, requests: Arc<Mutex<mpsc::UnboundedReceiver<Request>>>) {
        let mut batch = Vec::new();
        let mut conn = None;
        while requests.lock().await.recv_many(&mut batch, MAX_BATCH_REQUESTS).await > 0 {
            let worker = self.clone();
            let batch = std::mem::take(&mut batch);
            let work =
                async move { worker.db.unless_disconnected(worker.answer(conn, batch)).await };
            let finished = timeout(MAX_BATCH_WAIT, tokio::spawn(work)).await;
            // The connection is kept if more requests wait, since returning it costs a round trip.
            let has_more = requests.try_lock().is_ok_and(|requests| !requests.is_empty());
            conn = match finished {
                Ok(Ok(Ok(conn))) if has_more => Some(conn),
                _ => None,
            };
        }
    }

    async fn answer(
        &self,
        conn: Option<PooledConnection>,
        mut batch: Vec<Request>,
    ) -> Result<PooledConnection> {
        let conn = match conn {
            Some(conn) => Ok(conn),
            None => self.db.acquire().await,
        };
        // If each request now waited for a connection by itself, that would only delay its refusal.
        if conn.as_ref().is_err_and(postgres::Error::is_transient) {
            for (_, reply) in batch.drain(..) {
                let _ = reply.send(Err(postgres::Error::Unavailable.into()));
            }
        }
        let mut conn = conn?;
        batch.retain(|(_, reply)| !reply.is_closed());
        let epcs: Vec<_> = batch.iter().map(|(epc, _)| epc).collect();
        let bottles = evidence::of_stoppers(&mut conn, &epcs, &self.assessor.policies).await?;
        let assessments = self.assessor.assess(&mut conn, bottles, Purpose::Now).await?;
        let assessments: Vec<_> = assessments.into_iter().map(Arc::new).collect();
        for (epc, reply) in batch {
            if let Some(assessment) = assessments.iter().find(|found| found.bottle.epc == epc) {
                // Sending fails only if the client has gone.
                let _ = reply.send(Ok(assessment.clone()));
            }
        }
        Ok(conn)
    }
}
