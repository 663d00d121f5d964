//! Judges in one go the bottles that are asked for at the same time.
//!
//! Starting a statement costs Postgres more than adding a bottle to it. A lone request waits for
//! nothing, and no request shares an answer that was begun before it came.

use std::sync::Arc;
use std::time::Duration;

use sqlx::Postgres;
use sqlx::pool::PoolConnection;
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::assess::{Purpose, assess};
use super::{Assessment, of_bottle};
use crate::domain::exposure::Policies;
use crate::domain::tag::Epc;
use crate::domain::units::Timestamp;
use crate::store::bottles::{self, BottleRef};
use crate::store::types::column;
use crate::store::{Db, Error, Result, lives};

const LARGEST_GROUP: usize = 64;
/// How long a slow group holds up the next, which then takes another connection.
const PATIENCE: Duration = Duration::from_millis(5);

/// A request that its group cannot answer is dropped, unless the database is at fault.
type Request = (Epc, oneshot::Sender<Result<Arc<Assessment>>>);

#[derive(Debug)]
pub struct VerdictBatcher {
    clerk: Clerk,
    queue: mpsc::UnboundedSender<Request>,
}

#[derive(Debug, Clone)]
struct Clerk {
    db: Db,
    policies: Arc<Policies>,
}

impl VerdictBatcher {
    /// Starts a task that ends with the desk.
    pub fn open(db: Db, policies: Arc<Policies>) -> Self {
        let (clerk, (queue, requests)) = (Clerk { db, policies }, mpsc::unbounded_channel());
        tokio::spawn(clerk.clone().serve(requests));
        Self { clerk, queue }
    }

    /// Reflects everything committed so far.
    pub async fn ask(&self, code: BottleRef, as_of: Option<Timestamp>) -> Result<Arc<Assessment>> {
        let (reply, answer) = oneshot::channel();
        if as_of.is_none()
            && let Some(epc) = code.epc()
            && self.queue.send((epc.clone(), reply)).is_ok()
            && let Ok(outcome) = answer.await
        {
            return outcome;
        }
        // Alone it gets an error of its own, or none if the fault was another bottle's.
        let conn = &mut *self.clerk.db.acquire().await?;
        let id = bottles::require(conn, &code).await?;
        of_bottle(conn, id, &self.clerk.policies, as_of).await.map(Arc::new)
    }
}

impl Clerk {
    async fn serve(self, mut requests: mpsc::UnboundedReceiver<Request>) {
        let (mut group, mut conn) = (Vec::new(), None);
        while requests.recv_many(&mut group, LARGEST_GROUP).await > 0 {
            let (clerk, group) = (self.clone(), std::mem::take(&mut group));
            let work =
                async move { clerk.db.unless_disconnected(clerk.answer(conn, group)).await? };
            let freed = timeout(PATIENCE, tokio::spawn(work)).await;
            // Giving a connection back to the pool costs a round trip.
            conn = match freed {
                Ok(Ok(Ok(conn))) if !requests.is_empty() => Some(conn),
                _ => None,
            };
        }
    }

    async fn answer(
        &self,
        conn: Option<PoolConnection<Postgres>>,
        mut group: Vec<Request>,
    ) -> Result<PoolConnection<Postgres>> {
        let conn = match conn {
            Some(conn) => Ok(conn),
            None => self.db.acquire().await,
        };
        // Waiting for a connection again, each alone, would only delay the refusal.
        if conn.as_ref().is_err_and(Error::is_transient) {
            group.drain(..).for_each(|(_, reply)| drop(reply.send(Err(Error::Away))));
        }
        let mut conn = conn?;
        group.retain(|(_, reply)| !reply.is_closed());
        let subjects =
            lives::of_stoppers(&mut conn, &column(&group, |(epc, _)| epc), &self.policies).await?;
        let assessments = assess(&mut conn, subjects, &self.policies, Purpose::Now).await?;
        let assessments: Vec<_> = assessments.into_iter().map(Arc::new).collect();
        for (epc, reply) in group {
            if let Some(assessment) = assessments.iter().find(|found| found.subject.epc == epc) {
                // Its client may have gone.
                let _ = reply.send(Ok(assessment.clone()));
            }
        }
        Ok(conn)
    }
}
