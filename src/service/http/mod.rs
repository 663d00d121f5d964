//! The HTTP server, and its limits on slow and numerous clients.

mod bodies;
mod stall;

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

use crate::api::{self, AppState};

/// Leaves room for readers, Postgres and the spool within the usual limit of 1,024 open files.
const MOST_CONNECTIONS: usize = 512;
/// Connections past that limit which are being told so. Any more are just closed.
const MOST_REFUSALS: usize = 64;
const LARGEST_HEADERS: usize = 64 * 1024;
/// The longest that a client may take over a request's headers, or pause in a body or an answer.
const PATIENCE: Duration = Duration::from_secs(20);
/// How long open requests get to finish when the service stops.
const GRACE: Duration = Duration::from_secs(5);
const LINGER: Duration = Duration::from_secs(2);

/// Serves until the service is told to stop.
pub async fn serve(mut listener: TcpListener, state: AppState) {
    let router = crate::web::router(state.clone())
        .layer(from_fn_with_state(state.clone(), give_up_with_the_link))
        .layer(from_fn_with_state(bodies::Budget::new(), bodies::ration))
        .layer(from_fn_with_state(state.clone(), api::metrics::measure));
    let (mut connections, mut newcomers) = (JoinSet::new(), Newcomers::default());
    let refusals = Arc::new(Semaphore::new(MOST_REFUSALS));
    // This `accept` waits out errors, such as having no file descriptor left.
    while let Some((stream, peer)) =
        state.stop.run_until_cancelled(Listener::accept(&mut listener)).await
    {
        while connections.try_join_next().is_some() {}
        if connections.len() >= MOST_CONNECTIONS {
            if !newcomers.evict_oldest() {
                if let Ok(permit) = refusals.clone().try_acquire_owned() {
                    tokio::spawn(async move { (refuse(stream).await, permit) });
                }
                continue;
            }
            connections.join_next().await;
        }
        let asked = CancellationToken::new();
        let talk = talk(stream, peer, router.clone(), asked.clone(), state.stop.clone());
        newcomers.add(connections.spawn(talk), asked);
    }
    drop(listener);
    let _ = timeout(GRACE, async { while connections.join_next().await.is_some() {} }).await;
}

/// Connections that have not yet asked anything, oldest first. They make way when we are full, so
/// that clients which only hold a socket open cannot keep the till out.
#[derive(Default)]
struct Newcomers(VecDeque<(AbortHandle, CancellationToken)>);

impl Newcomers {
    fn add(&mut self, task: AbortHandle, asked: CancellationToken) {
        self.prune();
        self.0.push_back((task, asked));
    }

    fn evict_oldest(&mut self) -> bool {
        self.prune();
        self.0.pop_front().map(|(task, _)| task.abort()).is_some()
    }

    fn prune(&mut self) {
        self.0.retain(|(task, asked)| !task.is_finished() && !asked.is_cancelled());
    }
}

/// Serves one connection, and cancels `asked` at its first request.
async fn talk(
    mut stream: TcpStream,
    peer: SocketAddr,
    router: Router,
    asked: CancellationToken,
    stop: CancellationToken,
) {
    // Without it answers are only slower.
    let _ = stream.set_nodelay(true);
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        asked.cancel();
        request.extensions_mut().insert(ConnectInfo(peer));
        router.call(request)
    });
    let outcome = {
        let io = TokioIo::new(stall::Impatient::new(&mut stream, PATIENCE));
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(PATIENCE)
                .max_header_size(LARGEST_HEADERS)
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
    stop.run_until_cancelled(linger(stream)).await;
}

async fn refuse(mut stream: TcpStream) {
    let detail = format!("{MOST_CONNECTIONS} connections are open already, which is the limit");
    let problem = api::Problem::new(axum::http::StatusCode::SERVICE_UNAVAILABLE, detail);
    let body = serde_json::to_string(&problem).unwrap_or_default();
    let answer = format!(
        "HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/problem+json\r\n\
         retry-after: 5\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    // A client that has not begun its request may take an answer for a fault.
    let _ = timeout(LINGER, stream.readable()).await;
    if stream.write_all(answer.as_bytes()).await.is_ok() {
        linger(stream).await;
    }
}

/// Closing with bytes unread would reset the connection, and the client might never see why it was
/// refused (RFC 9112, section 9.6).
async fn linger(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

/// A request may take as long as it needs, but not wait on a link that is known to be dead.
async fn give_up_with_the_link(
    State(state): State<AppState>,
    request: Request,
    next: Next,
) -> api::Result<Response> {
    state.db.unless_disconnected(async { Ok(next.run(request).await) }).await
}
