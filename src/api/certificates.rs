//! Routes that serve a buyer's certificate, and the public key that verifies it. Neither needs an
//! API key or a session.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use utoipa_axum::routes;

use super::extract::Path;
use super::{AppState, Problem, Result, Routes};
use crate::app::sales::certificates;
use crate::domain::units::Name;
use crate::formats::certificate::{self, PublicKey};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_certificate)).routes(routes!(get_public_key))
}

/// Get a sold bottle's certificate
#[utoipa::path(get, path = "/certificates/{token}", tag = "certificates",
    params(("token" = String, Path, description = "From the sale's `certificate_url`")),
    responses((status = 200, description = "A signed page", body = String, content_type = "text/html")))]
async fn get_certificate(
    State(state): State<AppState>,
    Path(token): Path<Name>,
) -> Result<Response> {
    let token = token.to_ascii_lowercase();
    let mut conn = state.db.acquire().await?;
    let found = certificates::find(&mut conn, &token, &state.assessor).await?;
    let unknown = || Problem::new(StatusCode::NOT_FOUND, "there is no certificate at this address");
    let (sold, verdict_now) = found.ok_or_else(unknown)?;
    let key = certificates::signing_key(&mut conn).await?;
    let page =
        state.issuer.issue(&sold, verdict_now, &token, &state.wording, &key).map_err(|error| {
            tracing::error!("cannot draw a certificate: {error:#}");
            Problem::internal()
        })?;
    let policy = format!("{}; frame-ancestors 'none'", certificate::content_security_policy());
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy.as_str()),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // A returned bottle must show as returned at once, and no proxy may rewrite the signed
        // page.
        (header::CACHE_CONTROL, "private, no-cache, no-transform"),
        (header::HeaderName::from_static("x-robots-tag"), "noindex, nofollow"),
    ];
    Ok((headers, Html(page)).into_response())
}

/// Get the public key that certificates are signed with
#[utoipa::path(get, path = "/certificates/key", tag = "certificates",
    responses((status = 200, description = "An Ed25519 key in hexadecimal", body = String, content_type = "text/plain")))]
async fn get_public_key(State(state): State<AppState>) -> Result<String> {
    let key = certificates::signing_key(&mut *state.db.acquire().await?).await?;
    Ok(format!("{}\n", PublicKey::of(&key)))
}
