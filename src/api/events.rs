//! The route that streams server-sent events, which tell clients that something has changed.

use std::convert::Infallible;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::sse::{self, KeepAlive, Sse};
use futures_util::{Stream, StreamExt};
use tokio_stream::wrappers::BroadcastStream;
use utoipa_axum::routes;

use super::auth::RequireCheckout;
use super::{AppState, Problem, Result, Routes};
use crate::store::events::{Event, EventKind};

const MAX_SUBSCRIBERS: usize = 200;
/// When the stream ends, the client connects again by itself. Its key is checked then, so a revoked
/// key stops getting events after at most this long.
const MAX_STREAM_DURATION: std::time::Duration = std::time::Duration::from_mins(15);

pub fn routes() -> Routes {
    Routes::new().routes(routes!(stream_events))
}

/// Follow changes as they happen
///
/// Server-sent events, each with a JSON `Event` as its data. They are hints to look again, and are
/// not replayed: after connecting, and after `resync`, fetch what you show afresh.
#[utoipa::path(get, path = "/events", tag = "service",
    responses((status = 200, description = "A stream", body = Event, content_type = "text/event-stream")))]
async fn stream_events(
    _: RequireCheckout,
    State(state): State<AppState>,
) -> Result<Sse<impl Stream<Item = Result<sse::Event, Infallible>>>> {
    if state.events.receiver_count() >= MAX_SUBSCRIBERS {
        let detail =
            format!("{MAX_SUBSCRIBERS} clients are following events already, which is the limit");
        return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, detail));
    }
    let resync = || Event::about(EventKind::Resync, Vec::new());
    let changes = BroadcastStream::new(state.events.subscribe())
        .map(move |event| event.unwrap_or_else(|_| resync()));
    let events = futures_util::stream::iter([resync()]).chain(changes);
    let messages =
        events.map(|event| Ok(sse::Event::default().json_data(event).unwrap_or_default()));
    let end = tokio::time::timeout(MAX_STREAM_DURATION, state.stop.clone().cancelled_owned());
    Ok(Sse::new(messages.take_until(end)).keep_alive(KeepAlive::default()))
}
