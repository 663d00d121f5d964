//! Events, which tell open pages that something has changed. They travel by Postgres's `NOTIFY`, so
//! every instance hears them, and only once the change is committed.
//!
//! An event is only a hint to look again. One that is sent while nobody listens is lost.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sqlx::postgres::{PgListener, PgNotification};
use utoipa::ToSchema;

use super::{Connection, Db, Result};
use crate::domain::exposure::Verdict;
use crate::domain::tag::Epc;
use crate::postgres::with_timeout;

const CHANNEL: &str = "corkwatch";
/// Keeps an event under the 8,000 bytes that Postgres allows.
const MAX_EPCS: usize = 40;
/// After this long with no event, a listener tests its connection.
const PING_INTERVAL: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EventKind {
    /// Bottles were seen for the first time, or again after being missing.
    Arrived,
    Moved,
    Missing,
    /// Bottles were sold or removed.
    Left,
    /// Bottles' verdicts changed.
    Verdict,
    /// Another chip answered under a bottle's EPC.
    Clone,
    /// What lies on a till's antenna changed.
    Till,
    /// A reader's state changed.
    Reader,
    /// Alerts opened, changed or cleared.
    Alert,
    /// Events may have been missed.
    Resync,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Event {
    pub kind: EventKind,
    /// The zone or reader concerned.
    pub name: Option<String>,
    pub verdict: Option<Verdict>,
    /// How many bottles it concerns.
    pub count: usize,
    /// Up to 40 of them.
    pub epcs: Vec<Epc>,
}

impl Event {
    pub fn about(kind: EventKind, mut epcs: Vec<Epc>) -> Self {
        let count = epcs.len();
        epcs.truncate(MAX_EPCS);
        Self { kind, name: None, verdict: None, count, epcs }
    }

    pub fn at(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }
}

/// Inside a transaction, the event is sent when that commits.
pub async fn publish(conn: &mut Connection, event: Event) -> Result<()> {
    let payload = serde_json::to_string(&event).expect("plain data always serialises");
    sqlx::query!("SELECT pg_notify($1, $2)", CHANNEL, payload).execute(conn).await?;
    Ok(())
}

/// A connection on which every instance's events arrive.
#[derive(Debug)]
pub struct EventListener(PgListener);

impl EventListener {
    pub async fn connect(db: &Db) -> Result<Self> {
        let mut listener = db.listener().await?;
        listener.eager_reconnect(false);
        listener.listen(CHANNEL).await?;
        Ok(Self(listener))
    }

    /// `None` if the connection has closed.
    pub async fn next(&mut self) -> Result<Option<Event>> {
        while let Some(notification) = self.next_notification().await? {
            // A later release, running beside this one, may send kinds that we do not know.
            if let Ok(event) = serde_json::from_str(notification.payload()) {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    /// A quiet cellar and a dead connection look the same until we send a statement.
    async fn next_notification(&mut self) -> Result<Option<PgNotification>> {
        loop {
            if let Ok(heard) = tokio::time::timeout(PING_INTERVAL, self.0.try_recv()).await {
                return Ok(heard?);
            }
            let ping = async { Result::Ok(sqlx::query!("SELECT").execute(&mut self.0).await?) };
            with_timeout::<_, super::Error>(PING_INTERVAL, ping).await?;
        }
    }
}
