//! Shows a problem document as a page to a person who has run into it.

use askama::Template;
use axum::extract::Request;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;

use super::{render, safeguard};

#[derive(Template)]
#[template(path = "pages/failure.html")]
struct Failure {
    heading: &'static str,
    detail: String,
}

#[derive(Default, Deserialize)]
struct Cause {
    detail: String,
}

pub async fn explain_to_browsers(request: Request, next: Next) -> Response {
    let is_for_a_person = mentions(request.headers(), header::ACCEPT, "text/html")
        && !request.uri().path().starts_with("/api/");
    let response = next.run(request).await;
    if !is_for_a_person || !mentions(response.headers(), header::CONTENT_TYPE, "problem+json") {
        return response;
    }
    let (mut parts, body) = response.into_parts();
    let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
    let Cause { detail } = serde_json::from_slice(&body).unwrap_or_default();
    let heading = match parts.status {
        StatusCode::NOT_FOUND => "Not found",
        StatusCode::FORBIDDEN => "Not allowed",
        status if status.is_client_error() => "That cannot be shown",
        _ => "Something went wrong",
    };
    parts.headers.remove(header::CONTENT_TYPE);
    parts.headers.remove(header::CONTENT_LENGTH);
    safeguard((parts, render(Failure { heading, detail })).into_response()).await
}

fn mentions(headers: &HeaderMap, name: HeaderName, word: &str) -> bool {
    headers.get(name).and_then(|value| value.to_str().ok()).is_some_and(|text| text.contains(word))
}
