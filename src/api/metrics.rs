//! The `/metrics` route for Prometheus, and the middleware that counts and times requests.

use std::collections::HashSet;
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;
use utoipa_axum::routes;

use super::{AppState, Problem, Result, Routes, auth};
use crate::domain::access::SecretHash;

const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
const DURATION_BUCKET_SECONDS: [f64; 8] = [0.005, 0.025, 0.1, 0.25, 1.0, 5.0, 30.0, 120.0];
/// Any other method is counted as `other`, so that clients cannot create unlimited time series.
const COUNTED_METHODS: [&str; 6] = ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"];

type Labels<const N: usize> = [(&'static str, String); N];

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(get_metrics))
}

#[derive(Debug)]
pub struct Metrics {
    registry: Mutex<Registry>,
    requests: Family<Labels<3>, Counter>,
    durations: Family<Labels<2>, Histogram>,
    /// The hashes of the keys that were valid when they last asked for the metrics.
    accepted_keys: Mutex<HashSet<SecretHash>>,
}

impl Metrics {
    pub fn new() -> Self {
        let requests = Family::default();
        let durations: Family<_, _> =
            Family::new_with_constructor(|| Histogram::new(DURATION_BUCKET_SECONDS));
        let mut registry = Registry::with_prefix("corkwatch");
        registry.register("http_requests", "Requests answered", requests.clone());
        registry.register("http_request_duration_seconds", "Time to answer", durations.clone());
        Self {
            registry: Mutex::new(registry),
            requests,
            durations,
            accepted_keys: Mutex::default(),
        }
    }

    /// Lets another part of the service add its metrics.
    pub fn extend(&self, register: impl FnOnce(&mut Registry)) {
        register(&mut self.registry.lock().unwrap_or_else(PoisonError::into_inner));
    }
}

/// Counts and times each request under the pattern of its route, such as `/bottles/{id}`.
pub async fn record_request(
    State(state): State<AppState>,
    request: Request,
    next: Next,
) -> Response {
    let started = Instant::now();
    let method =
        COUNTED_METHODS.into_iter().find(|known| request.method() == *known).unwrap_or("other");
    let route = request.extensions().get().map_or("other", MatchedPath::as_str).to_owned();
    let labels = [("method", method.to_owned()), ("route", route)];
    let response = next.run(request).await;
    state.metrics.durations.get_or_create(&labels).observe(started.elapsed().as_secs_f64());
    let [method, route] = labels;
    let status = ("status", response.status().as_str().to_owned());
    state.metrics.requests.get_or_create(&[method, route, status]).inc();
    response
}

/// Get this instance's metrics
///
/// Any key will do.
#[utoipa::path(get, path = "/metrics", tag = "service",
    responses((status = 200, description = "OpenMetrics text", body = String, content_type = "application/openmetrics-text")))]
async fn get_metrics(
    State(state): State<AppState>,
    headers: HeaderMap,
) -> Result<impl IntoResponse> {
    authorize_scrape(&state, &headers).await?;
    let mut text = String::new();
    let registry = state.metrics.registry.lock().unwrap_or_else(PoisonError::into_inner);
    encode(&mut text, &registry).map_err(|_| Problem::internal())?;
    Ok(([(header::CONTENT_TYPE, MEDIA_TYPE)], text))
}

/// Checks the caller's key. Keys are stored in the database, but metrics matter most while the
/// database is unreachable. During an outage, a key is therefore accepted if it was valid when it
/// was last checked.
async fn authorize_scrape(state: &AppState, headers: &HeaderMap) -> Result<()> {
    let checked = state.db.unless_disconnected(auth::caller_by_key(state, headers)).await.map(drop);
    let Some(key) = auth::bearer_token(headers).map(SecretHash::of) else { return checked };
    let mut accepted_keys =
        state.metrics.accepted_keys.lock().unwrap_or_else(PoisonError::into_inner);
    match &checked {
        Ok(()) => _ = accepted_keys.insert(key),
        Err(problem) if problem.status != StatusCode::SERVICE_UNAVAILABLE => {
            _ = accepted_keys.remove(&key)
        }
        Err(_) if accepted_keys.contains(&key) => return Ok(()),
        Err(_) => {}
    }
    checked
}
