//! Passes every instance's events on to this instance's open pages and API clients.

use std::time::Duration;

use tokio::sync::broadcast;

use crate::store::events::{Event, EventKind, EventListener};
use crate::store::{Db, Result};

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Runs for ever.
pub async fn relay(db: Db, subscribers: broadcast::Sender<Event>) {
    loop {
        if let Err(error) = listen(&db, &subscribers).await {
            tracing::debug!(%error, "cannot listen for events");
        }
        tokio::time::sleep(RETRY_INTERVAL).await;
    }
}

async fn listen(db: &Db, subscribers: &broadcast::Sender<Event>) -> Result<()> {
    let mut listener = EventListener::connect(db).await?;
    // Events may have been missed until now. Sending fails only when there is no subscriber.
    let _ = subscribers.send(Event::about(EventKind::Resync, Vec::new()));
    while let Some(event) = listener.next().await? {
        let _ = subscribers.send(event);
    }
    Ok(())
}
