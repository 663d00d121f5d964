//! Reads and writes the dashboard's session cookie, and refuses cross-site requests that carry it.

use axum::http::{HeaderMap, HeaderName, Method, StatusCode, header};

use super::{AppState, Problem, Result};
use crate::app::sessions;
use crate::domain::access::SESSION_LIFETIME;
use crate::store::users::User;

const COOKIE_NAME: &str = "corkwatch_session";

/// The user who is signed in, if any. Fails if the request could change something and came from
/// another site.
pub async fn user(state: &AppState, method: &Method, headers: &HeaderMap) -> Result<Option<User>> {
    let Some(secret) = secret(headers) else { return Ok(None) };
    if !method.is_safe() {
        require_same_origin(headers)?;
    }
    Ok(sessions::find(&mut *state.db.acquire().await?, secret).await?)
}

/// The session's secret, from the request's cookies.
pub fn secret(headers: &HeaderMap) -> Option<&str> {
    // Split as bytes, because another program on this host may have set a cookie that is not text.
    let lines = headers.get_all(header::COOKIE).into_iter();
    let mut pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.find_map(|pair| {
        str::from_utf8(pair).ok()?.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('=')
    })
}

/// The `Set-Cookie` header that starts a session with `secret`, or ends the session if it is
/// `None`. `request` has the headers of the form being answered.
///
/// Cellars often run plain HTTP on their own network, where a `Secure` cookie would be dropped.
/// The form's `Origin` tells how the browser reached us, whatever proxy lies between.
pub fn cookie(request: &HeaderMap, secret: Option<&str>) -> [(HeaderName, String); 1] {
    let is_https =
        header_text(request, "origin").is_some_and(|origin| origin.starts_with("https://"));
    let secure = if is_https { "; Secure" } else { "" };
    let (value, age) = secret.map_or(("", 0), |secret| (secret, SESSION_LIFETIME.0));
    let cookie =
        format!("{COOKIE_NAME}={value}; Path=/; Max-Age={age}; HttpOnly; SameSite=Lax{secure}");
    [(header::SET_COOKIE, cookie)]
}

/// Refuses a request that did not come from one of our own pages, judging by `Sec-Fetch-Site` or
/// else `Origin`. No page can forge either header. Browsers send `Sec-Fetch-Site` only over HTTPS
/// and to localhost, but `Origin` with every request that may change something.
pub fn require_same_origin(headers: &HeaderMap) -> Result<()> {
    let is_same_origin = match header_text(headers, "sec-fetch-site") {
        Some(site) => site == "same-origin",
        None => (header_text(headers, "origin").and_then(|origin| origin.split_once("://")))
            .is_some_and(|(_, host)| Some(host) == header_text(headers, "host")),
    };
    let detail = "this request did not come from one of Corkwatch's own pages, as its \
        Origin and Host headers differ; a script should use a key, and a proxy must pass Host on";
    if is_same_origin { Ok(()) } else { Err(Problem::new(StatusCode::FORBIDDEN, detail)) }
}

fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
