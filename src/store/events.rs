//! News of changes, passed through Postgres so that every instance hears it, and only once it is true.
//!
//! Events are hints to look again. One that is sent while nobody listens is gone.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sqlx::postgres::{PgListener, PgNotification};
use tokio::sync::broadcast;
use utoipa::ToSchema;

use super::{Connection, Db, Result, with_timeout};
use crate::domain::exposure::Verdict;
use crate::domain::tag::Epc;

const CHANNEL: &str = "corkwatch";
/// Keeps an event under the 8,000 bytes that Postgres allows.
const MOST_EPCS: usize = 40;
const LONGEST_QUIET: Duration = Duration::from_secs(15);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = EventKind)]
pub enum Kind {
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
    pub kind: Kind,
    /// The zone or reader concerned.
    pub name: Option<String>,
    pub verdict: Option<Verdict>,
    /// How many bottles it concerns.
    pub count: usize,
    /// Up to 40 of them.
    pub epcs: Vec<Epc>,
}

impl Event {
    pub fn about(kind: Kind, mut epcs: Vec<Epc>) -> Self {
        let count = epcs.len();
        epcs.truncate(MOST_EPCS);
        Self { kind, name: None, verdict: None, count, epcs }
    }

    pub fn at(self, name: &str) -> Self {
        Self { name: Some(name.to_owned()), ..self }
    }
}

/// Sends the event when the transaction commits.
pub async fn publish(conn: &mut Connection, event: Event) -> Result<()> {
    let query = sqlx::query("SELECT pg_notify($1, $2::text)").bind(CHANNEL);
    query.bind(sqlx::types::Json(event)).execute(conn).await?;
    Ok(())
}

/// Passes every instance's events on to `subscribers`, for ever.
pub async fn relay(db: Db, subscribers: broadcast::Sender<Event>) {
    loop {
        if let Err(error) = listen(&db, &subscribers).await {
            tracing::debug!(%error, "cannot listen for events");
        }
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

async fn listen(db: &Db, subscribers: &broadcast::Sender<Event>) -> Result<()> {
    let mut listener = PgListener::connect_with(&db.pool()?).await?;
    listener.eager_reconnect(false);
    listener.listen(CHANNEL).await?;
    // Sending fails only when there is no subscriber.
    let _ = subscribers.send(Event::about(Kind::Resync, Vec::new()));
    while let Some(notification) = next(&mut listener).await? {
        // A later release, running beside this one, may send kinds that we do not know.
        if let Ok(event) = serde_json::from_str(notification.payload()) {
            let _ = subscribers.send(event);
        }
    }
    Ok(())
}

/// Only a question tells a quiet cellar from a connection that has gone silent.
async fn next(listener: &mut PgListener) -> Result<Option<PgNotification>> {
    loop {
        if let Ok(heard) = tokio::time::timeout(LONGEST_QUIET, listener.try_recv()).await {
            return Ok(heard?);
        }
        with_timeout(LONGEST_QUIET, async {
            Ok(sqlx::query("SELECT").execute(&mut *listener).await?)
        })
        .await?;
    }
}
