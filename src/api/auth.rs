//! Finds out who is calling, from an API key or a session cookie, and checks their role.
//!
//! [`authenticate`] runs before every handler under `/api/v1`. Each handler then takes one of the
//! `Require…` guards as an argument, which refuses callers with any other role.

use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;

use super::{AppState, Problem, Result, session};
use crate::domain::access::{Role, SecretHash};
use crate::store::users::User;

#[derive(Debug, Clone, PartialEq)]
pub struct Caller {
    /// The caller's name as the audit trail shows it, such as `key till-1`.
    pub name: String,
    pub role: Role,
}

impl From<&User> for Caller {
    fn from(user: &User) -> Self {
        Self { name: format!("user {}", user.name), role: user.role }
    }
}

/// Refuses a request that has no valid key or session. If the request has a key, its session cookie
/// is ignored.
pub async fn authenticate(
    State(state): State<AppState>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let headers = request.headers();
    let user = match bearer_token(headers) {
        Some(_) => None,
        None => session::user(&state, request.method(), headers).await?,
    };
    let caller = match user {
        Some(user) => Caller::from(&user),
        None => caller_by_key(&state, headers).await?,
    };
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await)
}

pub(super) async fn caller_by_key(state: &AppState, headers: &HeaderMap) -> Result<Caller> {
    let unauthorized = |detail| Problem::new(StatusCode::UNAUTHORIZED, detail);
    let secret = bearer_token(headers)
        .ok_or_else(|| unauthorized("send a key in the header `Authorization: Bearer KEY`"))?;
    // Hashes are compared, so the time that this takes says nothing about the key.
    let secret = SecretHash::of(secret);
    if state.admin_key == Some(secret) {
        return Ok(Caller { name: "CORKWATCH_ADMIN_KEY".into(), role: Role::Admin });
    }
    let key = state.keys.find(&state.db, secret).await?;
    let key = key.ok_or_else(|| unauthorized("the key is unknown or has been revoked"))?;
    Ok(Caller { name: format!("key {}", key.name), role: key.role })
}

pub(super) fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    let value = str::from_utf8(headers.get(header::AUTHORIZATION)?.as_bytes()).ok()?;
    let (scheme, secret) = value.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(secret.trim())
}

/// Defines an extractor that gives the [`Caller`] if they have one of the listed roles.
macro_rules! guard {
    ($(#[$doc:meta])* $name:ident: $($role:ident)|+) => {
        $(#[$doc])*
        #[derive(Debug, Clone)]
        pub struct $name(Caller);

        impl std::ops::Deref for $name {
            type Target = Caller;

            fn deref(&self) -> &Caller {
                &self.0
            }
        }

        impl<S: Sync> FromRequestParts<S> for $name {
            type Rejection = Problem;

            async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
                require_role(parts, &[$(Role::$role),+]).map(Self)
            }
        }
    };
}

guard! {
    /// Accepts callers who may manage users and keys.
    RequireAdmin: Admin
}
guard! {
    /// Accepts callers who may do everything except manage users and keys.
    RequireStaff: Admin | Staff
}
guard! {
    /// Accepts callers who may read bottles and verdicts, verify, sell and take returns.
    RequireCheckout: Admin | Staff | Checkout
}
guard! {
    /// Accepts callers who may post readings.
    RequireIngest: Admin | Staff | Ingest
}

fn require_role(parts: &Parts, roles: &[Role]) -> Result<Caller> {
    match parts.extensions.get::<Caller>() {
        Some(caller) if roles.contains(&caller.role) => Ok(caller.clone()),
        Some(Caller { role, .. }) => {
            let needed: Vec<_> = roles.iter().map(Role::to_string).collect();
            let detail =
                format!("the role {role} may not do this; it takes {}", needed.join(" or "));
            Err(Problem::new(StatusCode::FORBIDDEN, detail))
        }
        None => Err(Problem::new(StatusCode::UNAUTHORIZED, "this route needs a key")),
    }
}
