//! Bounds the time that a request's body may take, and the memory that all bodies take together.
//!
//! Each route has its own limit on size. Nothing is counted here until a handler reads, so a request
//! without a key takes no share.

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

use super::PATIENCE;
use crate::api::Problem;

/// The bytes of large bodies that may be in hand at once.
const BUDGET: u32 = 64_000_000;
/// A body up to this size never waits, so the till does not queue behind imports.
const SMALL: u64 = 64_000;
/// In bytes a second, on average: a poor mobile link manages more.
const SLOWEST: u64 = 2_000;

#[derive(Clone)]
pub struct Budget(Arc<Semaphore>);

impl Budget {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET as usize)))
    }
}

/// Outlives the body, since what was parsed from it is held until the answer is made.
#[derive(Default)]
struct Account {
    share: OnceLock<OwnedSemaphorePermit>,
    refusal: OnceLock<Problem>,
}

pub async fn ration(State(budget): State<Budget>, request: Request, next: Next) -> Response {
    if request.body().is_end_stream() {
        return next.run(request).await;
    }
    let account = Arc::new(Account::default());
    let request = request.map(|body| {
        let upload = Upload {
            announced: body.size_hint().exact(),
            chunks: body.into_data_stream(),
            received: 0,
            waited: Duration::ZERO,
            budget,
            account: account.clone(),
        };
        Body::from_stream(stream::unfold(upload, Upload::step))
    });
    let response = next.run(request).await;
    account.refusal.get().cloned().map_or(response, Problem::into_response)
}

struct Upload {
    chunks: BodyDataStream,
    announced: Option<u64>,
    received: u64,
    /// For the client, that is.
    waited: Duration,
    budget: Budget,
    account: Arc<Account>,
}

impl Upload {
    async fn step(mut self) -> Option<(Result<Bytes, axum::Error>, Self)> {
        let chunk = self.next_chunk().await.unwrap_or_else(|problem| {
            let error = axum::Error::new(problem.detail.clone());
            self.account.refusal.get_or_init(|| problem);
            Some(Err(error))
        });
        Some((chunk?, self))
    }

    async fn next_chunk(&mut self) -> Result<Option<Result<Bytes, axum::Error>>, Problem> {
        if self.announced.unwrap_or(self.received) > SMALL && self.account.share.get().is_none() {
            self.take_share().await?;
        }
        let earned = PATIENCE + Duration::from_millis(self.received * 1000 / SLOWEST);
        let began = Instant::now();
        let chunk = timeout(earned.saturating_sub(self.waited).min(PATIENCE), self.chunks.next());
        let chunk = chunk.await.map_err(|_| {
            let detail = format!(
                "the body paused for {} s, or came at under {SLOWEST} bytes a second",
                PATIENCE.as_secs()
            );
            Problem::new(StatusCode::REQUEST_TIMEOUT, detail)
        })?;
        self.waited += began.elapsed();
        if let Some(Ok(bytes)) = &chunk {
            self.received += bytes.len() as u64;
        }
        Ok(chunk)
    }

    /// All at once, since uploads that each held a part could wait on one another for ever.
    async fn take_share(&mut self) -> Result<(), Problem> {
        let size = self.announced.map_or(BUDGET / 2, |size| size.min(BUDGET.into()) as u32);
        let Ok(Ok(share)) = timeout(PATIENCE, self.budget.0.clone().acquire_many_owned(size)).await
        else {
            let detail = "too many large requests are under way; try again";
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
        };
        self.account.share.get_or_init(|| share);
        Ok(())
    }
}
