//! The dashboard: HTML pages rendered on the server from `templates/`.
//!
//! Pages only read. Their forms send changes to the JSON API with the session cookie, so that no
//! change is implemented twice. The scripts in `assets/` keep a page live by fetching it again.

mod assets;
mod badge;
mod error_page;
mod figure;
mod listing;
mod pages;
mod place_names;
mod sign_in;
mod ui;

use askama::Template;
use axum::http::HeaderValue;
use axum::http::header::{self, HeaderName};
use axum::response::{Html, Response};
use axum::{Router, middleware};
use error_page::show_problems_as_pages;

use crate::api::{AppState, Problem};

/// A page, or a problem that [`show_problems_as_pages`] will make a page of.
type Rendered = crate::api::Result<Html<String>>;

const SECURITY_HEADERS: [(HeaderName, &str); 4] = [
    (
        header::CONTENT_SECURITY_POLICY,
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    ),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    // With `no-referrer`, browsers would leave out the `Origin` that sign-in relies on.
    (header::REFERRER_POLICY, "same-origin"),
    (header::CACHE_CONTROL, "no-store"),
];

/// The whole site: the pages, and the API beside them.
pub fn router(state: AppState) -> Router {
    let pages = pages::routes()
        .route_layer(middleware::from_fn_with_state(state.clone(), sign_in::require_session))
        .merge(sign_in::routes())
        .merge(assets::routes())
        .layer(middleware::map_response(add_security_headers));
    crate::api::router(state, pages).layer(middleware::from_fn(show_problems_as_pages))
}

async fn add_security_headers(mut response: Response) -> Response {
    for (name, value) in SECURITY_HEADERS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    response
}

fn render(page: impl Template) -> Rendered {
    page.render().map(Html).map_err(|error| {
        tracing::error!(%error, "cannot render a page");
        Problem::internal()
    })
}
