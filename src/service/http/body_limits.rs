//! Middleware that limits the time that a request's body may take to arrive, and the memory that
//! all bodies take together.
//!
//! Each route has its own limit on size. No memory is reserved until a handler reads the body, so a
//! request without a key reserves none.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::body::{Body, BodyDataStream, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout};

use super::CLIENT_TIMEOUT;
use crate::api::Problem;

/// The most bytes of large bodies that may be in memory at once.
const MAX_TOTAL_BODY_BYTES: u32 = 64_000_000;
/// A body up to this size never waits, so the till does not queue behind imports.
const MAX_SMALL_BODY_BYTES: u64 = 64_000;
/// The lowest average rate at which a body may arrive. A poor mobile link manages more.
const MIN_BYTES_PER_SECOND: u64 = 2_000;

/// The memory that large bodies share, as one permit for each byte.
#[derive(Clone)]
pub struct BodyBudget(Arc<Semaphore>);

impl BodyBudget {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(MAX_TOTAL_BODY_BYTES as usize)))
    }
}

/// What the body's stream shares with the middleware. It outlives the body, so that memory stays
/// reserved until the response is made: what was parsed from the body is held until then.
#[derive(Default)]
struct UploadStatus {
    reservation: OnceLock<OwnedSemaphorePermit>,
    refusal: OnceLock<Problem>,
}

pub async fn limit_body(
    State(budget): State<BodyBudget>,
    request: Request,
    next: Next,
) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let status = Arc::new(UploadStatus::default());
    let request = request.map(|body| {
        let upload = Upload {
            content_length: body.size_hint().exact(),
            chunks: body.into_data_stream(),
            received: 0,
            waited: Duration::ZERO,
            budget,
            status: status.clone(),
        };
        Body::from_stream(stream::unfold(upload, Upload::step))
    });
    let response = next.run(request).await;
    status.refusal.get().cloned().map_or(response, Problem::into_response)
}

struct Upload {
    chunks: BodyDataStream,
    content_length: Option<u64>,
    received: u64,
    /// The time spent waiting for the client, as opposed to waiting for memory or the handler.
    waited: Duration,
    budget: BodyBudget,
    status: Arc<UploadStatus>,
}

impl Upload {
    async fn step(mut self) -> Option<(Result<Bytes, axum::Error>, Self)> {
        let chunk = self.next_chunk().await.unwrap_or_else(|problem| {
            let error = axum::Error::new(problem.detail.clone());
            self.status.refusal.get_or_init(|| problem);
            Some(Err(error))
        });
        Some((chunk?, self))
    }

    async fn next_chunk(&mut self) -> Result<Option<Result<Bytes, axum::Error>>, Problem> {
        if self.content_length.unwrap_or(self.received) > MAX_SMALL_BODY_BYTES
            && self.status.reservation.get().is_none()
        {
            self.reserve_memory().await?;
        }
        let allowed_wait =
            CLIENT_TIMEOUT + Duration::from_millis(self.received * 1000 / MIN_BYTES_PER_SECOND);
        let began = Instant::now();
        let chunk = timeout(
            allowed_wait.saturating_sub(self.waited).min(CLIENT_TIMEOUT),
            self.chunks.next(),
        );
        let chunk = chunk.await.map_err(|_| {
            let detail = format!(
                "the body paused for {} s, or came at under {MIN_BYTES_PER_SECOND} bytes a second",
                CLIENT_TIMEOUT.as_secs()
            );
            Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
        })?;
        self.waited += began.elapsed();
        if let Some(Ok(bytes)) = &chunk {
            self.received += bytes.len() as u64;
        }
        Ok(chunk)
    }

    /// Reserves memory for the whole body at once, since uploads that each held a part could wait
    /// on one another for ever.
    async fn reserve_memory(&mut self) -> Result<(), Problem> {
        let size = self
            .content_length
            .map_or(MAX_TOTAL_BODY_BYTES / 2, |size| size.min(MAX_TOTAL_BODY_BYTES.into()) as u32);
        let Ok(Ok(reservation)) =
            timeout(CLIENT_TIMEOUT, self.budget.0.clone().acquire_many_owned(size)).await
        else {
            let detail = "too many large requests are under way; try again";
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
        };
        self.status.reservation.get_or_init(|| reservation);
        Ok(())
    }
}
