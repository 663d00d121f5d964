//! The HTTP server, and its limits on slow and numerous clients.

mod body_limits;
mod write_timeout;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{ConnectInfo, Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::serve::Listener;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use write_timeout::with_write_timeout;

use crate::api::{self, AppState};

/// Leaves room for readers, Postgres and the spool within the usual limit of 1,024 open files.
const MAX_CONNECTIONS: usize = 512;
/// The most connections over [`MAX_CONNECTIONS`] that are being answered with a 503 at once. Any
/// more are just closed.
const MAX_REFUSALS_IN_PROGRESS: usize = 64;
const MAX_HEADER_BYTES: usize = 64 * 1024;
/// The longest that a client may take over a request's headers, or pause in a body or an answer.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(20);
/// How long open requests get to finish when the service stops.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);
/// How long a connection that is being refused or closed waits for the client's bytes.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// Serves until the service is told to stop.
pub async fn serve(mut listener: TcpListener, state: AppState) {
    let router = crate::web::router(state.clone())
        .layer(from_fn_with_state(state.clone(), abort_if_database_disconnects))
        .layer(from_fn_with_state(body_limits::BodyBudget::new(), body_limits::limit_body))
        .layer(from_fn_with_state(state.clone(), api::metrics::record_request));
    let mut connections = JoinSet::new();
    let mut unused = UnusedConnections::default();
    let refusals = Arc::new(Semaphore::new(MAX_REFUSALS_IN_PROGRESS));
    // This `accept` waits out errors, such as having no file descriptor left.
    while let Some((stream, peer)) =
        state.stop.run_until_cancelled(Listener::accept(&mut listener)).await
    {
        while connections.try_join_next().is_some() {}
        if connections.len() >= MAX_CONNECTIONS {
            if !unused.evict_oldest() {
                if let Ok(permit) = refusals.clone().try_acquire_owned() {
                    tokio::spawn(async move { (refuse(stream).await, permit) });
                }
                continue;
            }
            connections.join_next().await;
        }
        let first_request = CancellationToken::new();
        let task = serve_connection(
            stream,
            peer,
            router.clone(),
            first_request.clone(),
            state.stop.clone(),
        );
        unused.add(connections.spawn(task), first_request);
    }
    drop(listener);
    let _ =
        timeout(SHUTDOWN_TIMEOUT, async { while connections.join_next().await.is_some() {} }).await;
}

/// Connections that have not yet sent a request, oldest first. The oldest is closed when the server
/// is full, so that clients which only hold a socket open cannot keep the till out.
#[derive(Default)]
struct UnusedConnections(VecDeque<(AbortHandle, CancellationToken)>);

impl UnusedConnections {
    fn add(&mut self, task: AbortHandle, first_request: CancellationToken) {
        self.prune();
        self.0.push_back((task, first_request));
    }

    fn evict_oldest(&mut self) -> bool {
        self.prune();
        self.0.pop_front().map(|(task, _)| task.abort()).is_some()
    }

    fn prune(&mut self) {
        self.0.retain(|(task, first_request)| !task.is_finished() && !first_request.is_cancelled());
    }
}

/// Serves one connection, and cancels `first_request` at its first request.
async fn serve_connection(
    mut stream: TcpStream,
    peer: SocketAddr,
    router: Router,
    first_request: CancellationToken,
    stop: CancellationToken,
) {
    // A failure is ignored, since it only makes answers slower.
    let _ = stream.set_nodelay(true);
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        first_request.cancel();
        request.extensions_mut().insert(ConnectInfo(peer));
        router.call(request)
    });
    let outcome = {
        let io = TokioIo::new(with_write_timeout(&mut stream, CLIENT_TIMEOUT));
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(CLIENT_TIMEOUT)
                .max_header_size(MAX_HEADER_BYTES)
                .serve_connection(io, service)
        );
        match stop.run_until_cancelled(&mut connection).await {
            Some(outcome) => outcome,
            None => {
                connection.as_mut().graceful_shutdown();
                connection.await
            }
        }
    };
    if let Err(error) = outcome {
        tracing::debug!(%peer, %error, "a connection ended badly");
    }
    stop.run_until_cancelled(drain_and_close(stream)).await;
}

/// Answers with a 503, because [`MAX_CONNECTIONS`] are open.
async fn refuse(mut stream: TcpStream) {
    let detail = format!("{MAX_CONNECTIONS} connections are open already, which is the limit");
    let problem = api::Problem::new(axum::http::StatusCode::SERVICE_UNAVAILABLE, detail);
    let body = serde_json::to_string(&problem).unwrap_or_default();
    let answer = format!(
        "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/problem+json\r\n\
         retry-after: 5\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    // Wait for the request to begin, since a client may treat an earlier answer as an error.
    let _ = timeout(CLOSE_TIMEOUT, stream.readable()).await;
    if stream.write_all(answer.as_bytes()).await.is_ok() {
        drain_and_close(stream).await;
    }
}

/// Reads and discards what the client still sends, then closes. Closing with bytes unread would
/// reset the connection, and the client might never see why it was refused (RFC 9112, section 9.6).
async fn drain_and_close(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let _ = timeout(CLOSE_TIMEOUT, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

/// A request may take as long as it needs, but it fails as soon as the connection to the database
/// is known to be lost.
async fn abort_if_database_disconnects(
    State(state): State<AppState>,
    request: Request,
    next: Next,
) -> api::Result<Response> {
    state.db.unless_disconnected(async { Ok(next.run(request).await) }).await
}
