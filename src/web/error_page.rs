//! Middleware that turns a problem document into an HTML error page when a browser asked for a
//! page.

use askama::Template;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::{add_security_headers, render};

#[derive(Template)]
#[template(path = "pages/error.html")]
struct ErrorPage {
    heading: &'static str,
    detail: String,
}

#[derive(Default, Deserialize)]
struct ProblemDetail {
    detail: String,
}

pub async fn show_problems_as_pages(request: Request, next: Next) -> Response {
    let wants_page = header_contains(request.headers(), header::ACCEPT, "text/html")
        && !request.uri().path().starts_with("/api/");
    let response = next.run(request).await;
    if !wants_page || !header_contains(response.headers(), header::CONTENT_TYPE, "problem+json") {
        return response;
    }
    let (mut parts, body) = response.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
    let ProblemDetail { detail } = serde_json::from_slice(&body).unwrap_or_default();
    let heading = match parts.status {
        StatusCode::NOT_FOUND => "Not found",
        StatusCode::FORBIDDEN => "Not allowed",
        status if status.is_client_error() => "That cannot be shown",
        _ => "Something went wrong",
    };
    parts.headers.remove(header::CONTENT_TYPE);
    parts.headers.remove(header::CONTENT_LENGTH);
    add_security_headers((parts, render(ErrorPage { heading, detail })).into_response()).await
}

fn header_contains(headers: &HeaderMap, name: HeaderName, word: &str) -> bool {
    headers.get(name).and_then(|value| value.to_str().ok()).is_some_and(|text| text.contains(word))
}
