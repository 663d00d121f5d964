//! The routes for signing in and out, and the middleware that keeps other pages from anybody who is
//! not signed in.

use askama::Template;
use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Form, Router};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use super::{Rendered, render};
use crate::api::auth::Caller;
use crate::api::extract::Query;
use crate::api::{AppState, Problem, Result, session};
use crate::app::users::PasswordCheck;
use crate::app::{self, sessions};
use crate::domain::units::{Seconds, Secret};
use crate::store::users::{self, User};

pub fn routes() -> Router<AppState> {
    Router::new()
        .route("/sign-in", get(show_form).post(sign_in))
        .route("/sign-in/demo", post(enter_demo))
        .route("/sign-out", post(sign_out))
}

/// Sends anybody who is not signed in to the form, and from there back again.
pub async fn require_session(
    State(state): State<AppState>,
    mut request: Request,
    next: Next,
) -> Result<Response> {
    let Some(user) = session::user(&state, request.method(), request.headers()).await? else {
        let wanted = request.uri().path_and_query().map_or("/", |wanted| wanted.as_str());
        let wanted = utf8_percent_encode(wanted, NON_ALPHANUMERIC);
        return Ok(Redirect::to(&format!("/sign-in?next={wanted}")).into_response());
    };
    request.extensions_mut().insert(Caller::from(&user));
    request.extensions_mut().insert(user);
    Ok(next.run(request).await)
}

#[derive(Template)]
#[template(path = "pages/sign_in.html")]
struct SignInPage<'a> {
    next: &'a str,
    name: &'a str,
    refusal: &'a str,
    is_first_run: bool,
    is_demo: bool,
}

#[derive(Deserialize)]
struct NextPage {
    #[serde(default)]
    next: String,
}

impl NextPage {
    /// The page to go to after signing in. It is always one of our own, so that no link can use
    /// sign-in to send people to another site.
    fn path(&self) -> &str {
        let is_plain = |c: char| c.is_ascii_graphic() && c != '\\';
        let is_local = self.next.starts_with('/') && !self.next.starts_with("//");
        if is_local && self.next.chars().all(is_plain) { &self.next } else { "/" }
    }
}

async fn show_form(State(state): State<AppState>, Query(next_page): Query<NextPage>) -> Rendered {
    render_form(&state, &next_page, "", "").await
}

async fn render_form(
    state: &AppState,
    next_page: &NextPage,
    name: &str,
    refusal: &str,
) -> Rendered {
    let is_first_run = !users::has_admin(&mut *state.db.acquire().await?).await?;
    render(SignInPage {
        next: next_page.path(),
        name,
        refusal,
        is_first_run,
        is_demo: state.is_demo,
    })
}

#[derive(Deserialize)]
struct Credentials {
    name: String,
    password: Secret,
}

async fn sign_in(
    State(state): State<AppState>,
    headers: HeaderMap,
    Query(next_page): Query<NextPage>,
    Form(Credentials { name, password }): Form<Credentials>,
) -> Result<Response> {
    session::require_same_origin(&headers)?;
    Ok(match app::users::check_password(&state.db, &name, password.expose()).await? {
        PasswordCheck::Right(user) => start_session(&state, &headers, &user, &next_page).await?,
        PasswordCheck::Wrong => {
            let page =
                render_form(&state, &next_page, &name, "That name and password do not match.")
                    .await?;
            (StatusCode::FORBIDDEN, page).into_response()
        }
        PasswordCheck::TooMany(wait) => {
            let refusal = format!("Too many wrong passwords. Try again in {}.", wait + Seconds(59));
            let retry_after = [(header::RETRY_AFTER, wait.0.max(1).to_string())];
            let page = render_form(&state, &next_page, &name, &refusal).await?;
            (StatusCode::TOO_MANY_REQUESTS, retry_after, page).into_response()
        }
    })
}

async fn enter_demo(
    State(state): State<AppState>,
    headers: HeaderMap,
    Query(next_page): Query<NextPage>,
) -> Result<Response> {
    if !state.is_demo {
        return Err(Problem::new(StatusCode::NOT_FOUND, "only the demo signs in with one click"));
    }
    session::require_same_origin(&headers)?;
    let visitor = app::users::demo_visitor(&state.db).await?;
    start_session(&state, &headers, &visitor, &next_page).await
}

async fn start_session(
    state: &AppState,
    headers: &HeaderMap,
    user: &User,
    next_page: &NextPage,
) -> Result<Response> {
    let secret = sessions::start(&mut *state.db.acquire().await?, user.id).await?;
    tracing::info!(user = %user.name, "signed in");
    Ok((session::cookie(headers, Some(&secret)), Redirect::to(next_page.path())).into_response())
}

async fn sign_out(State(state): State<AppState>, headers: HeaderMap) -> Result<Response> {
    session::require_same_origin(&headers)?;
    if let Some(secret) = session::secret(&headers) {
        sessions::end(&mut *state.db.acquire().await?, secret).await?;
    }
    Ok((session::cookie(&headers, None), Redirect::to("/sign-in")).into_response())
}
