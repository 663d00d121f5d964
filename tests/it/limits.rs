//! Tests the HTTP server's limits on slow clients, open connections and large requests.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::harness::*;

const RESPONSE_TIMEOUT: Duration = Duration::from_mins(1);

async fn send(service: &Client, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(service.url.trim_start_matches("http://")).await.unwrap();
    stream.write_all(text.as_bytes()).await.unwrap();
    stream
}

fn request_head(route: &str, header: &str) -> String {
    format!("{route} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer {ADMIN_KEY}\r\n{header}\r\n\r\n")
}

/// Everything that the service sends before it closes the connection.
async fn read_until_closed(mut stream: TcpStream) -> String {
    let mut text = String::new();
    timeout(RESPONSE_TIMEOUT, stream.read_to_string(&mut text)).await.unwrap().unwrap();
    text
}

/// Returns the status code of the response, and the connection, which is still open.
async fn send_and_read_status(service: &Client, request: &str) -> (String, TcpStream) {
    let mut stream = send(service, request).await;
    let mut start = [0; 12];
    timeout(RESPONSE_TIMEOUT, stream.read_exact(&mut start)).await.unwrap().unwrap();
    (String::from_utf8_lossy(&start[9..]).into_owned(), stream)
}

#[tokio::test]
async fn slow_clients_are_dropped_and_idle_ones_make_way() {
    let service = Service::start().await;
    let mut idle = Vec::new();
    for _ in 0..600 {
        idle.push(send(&service, "GET /healthz HT").await);
    }
    assert_eq!(service.get("bottles").await.status, 200);
    let last = idle.pop().unwrap();
    drop(idle);

    let upload = request_head("POST /api/v1/readings", "content-length: 1000");
    let stalled = send(&service, &upload).await;
    let dripping = send(&service, &upload).await;
    let (mut answer, mut drip) = dripping.into_split();
    let dripped = async {
        let mut start = [0; 12];
        while timeout(Duration::from_secs(1), answer.peek(&mut start)).await.is_err() {
            drip.write_all(b" ").await.unwrap();
        }
        start
    };
    let (headers, body, dripped) = tokio::join!(
        read_until_closed(last),
        read_until_closed(stalled),
        timeout(RESPONSE_TIMEOUT, dripped)
    );
    assert_eq!((&*headers, &dripped.unwrap()), ("", b"HTTP/1.1 408"));
    assert!(body.starts_with("HTTP/1.1 408") && body.contains("paused for 20 s"), "{body}");

    let long = request_head("GET /healthz", &format!("x: {}", "x".repeat(70_000)));
    assert_eq!(send_and_read_status(&service, &long).await.0, "431");

    // Open most of the connections at once, because the service closes an idle one after 20 s.
    let mut open = Vec::new();
    for (route, limit, status) in [("GET /api/v1/events", 200, "429"), ("GET /healthz", 512, "503")]
    {
        let request = request_head(route, "x: y");
        open.extend(
            join_all((open.len()..limit - 10).map(|_| send_and_read_status(&service, &request)))
                .await,
        );
        while open.iter().all(|(answer, _)| answer == "200") && open.len() <= limit {
            open.push(send_and_read_status(&service, &request).await);
        }
        assert_eq!(open.pop().unwrap().0, status);
        assert!(open.iter().all(|(answer, _)| answer == "200"));
    }
    drop(open);
    service.wait_for("/readyz", "/status", "ok").await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn many_large_bodies_at_once_take_bounded_memory() {
    let service = Service::start().await;
    let peak_megabytes = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", service.process.id()));
        let status = status.unwrap();
        let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next();
        peak.unwrap().parse::<u64>().unwrap() / 1000
    };
    let before = peak_megabytes();
    let body = bytes::Bytes::from(vec![b'x'; 33_000_000]);
    let post =
        |size| Answer::to(service.request(Method::POST, "readings").body(body.slice(..size)));
    let answers = join_all((0..40).map(|_| post(30_000_000))).await;
    assert!(answers.iter().all(|answer| [400, 503].contains(&answer.status)), "{answers:?}");
    assert!(answers.iter().any(|answer| answer.status == 400));
    assert!(peak_megabytes() - before < 400, "{before} MB grew to {} MB", peak_megabytes());
    post(body.len()).await.refused(413, "32 MB");
}
