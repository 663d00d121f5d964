//! Buyers' certificates, and the key that signs them. Neither needs a login.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};
use utoipa_axum::routes;

use super::extract::Path;
use super::{App, Problem, Result, Routes};
use crate::domain::units::Name;
use crate::formats::certificate::{self, PublicKey};
use crate::store::sales::{self, evidence};
use crate::store::verdicts;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_certificate)).routes(routes!(get_public_key))
}

/// Get a sold bottle's certificate
#[utoipa::path(get, path = "/certificates/{token}", tag = "certificates",
    params(("token" = String, Path, description = "From the sale's `certificate_url`")),
    responses((status = 200, description = "A signed page", body = String, content_type = "text/html")))]
async fn get_certificate(State(app): State<App>, Path(token): Path<Name>) -> Result<Response> {
    let token = token.to_ascii_lowercase();
    let mut conn = app.db.acquire().await?;
    let sold = evidence::by_token(&mut conn, &token).await?;
    let unknown = || Problem::new(StatusCode::NOT_FOUND, "there is no certificate at this address");
    let sold = sold.ok_or_else(unknown)?;
    let key = sales::signing_key(&mut conn).await?;
    let sold_at = sold.evidence.judgement.as_of;
    let assessment =
        verdicts::of_bottle(&mut conn, sold.bottle, &app.policies, Some(sold_at)).await?;
    let page = app
        .issuer
        .issue(&sold, assessment.verdict(&app.policies), &token, &app.wording, &key)
        .map_err(|error| {
            tracing::error!("cannot draw a certificate: {error:#}");
            Problem::internal()
        })?;
    let policy = format!("{}; frame-ancestors 'none'", certificate::content_security_policy());
    let headers = [
        (header::CONTENT_SECURITY_POLICY, policy.as_str()),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        // A return must show at once, and no proxy may rewrite what is signed.
        (header::CACHE_CONTROL, "private, no-cache, no-transform"),
        (header::HeaderName::from_static("x-robots-tag"), "noindex, nofollow"),
    ];
    Ok((headers, Html(page)).into_response())
}

/// Get the public key that certificates are signed with
#[utoipa::path(get, path = "/certificates/key", tag = "certificates",
    responses((status = 200, description = "An Ed25519 key in hexadecimal", body = String, content_type = "text/plain")))]
async fn get_public_key(State(app): State<App>) -> Result<String> {
    let key = sales::signing_key(&mut *app.db.acquire().await?).await?;
    Ok(format!("{}\n", PublicKey::of(&key)))
}
