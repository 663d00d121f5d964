//! The account page, where a signed-in user changes their own password.

use askama::Template;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use serde::Deserialize;

use crate::api::auth::RequireCheckout;
use crate::api::extract::Json;
use crate::api::{AppState, Problem, Result, session};
use crate::app::users::{self, HashedPassword, PasswordCheck};
use crate::domain::access::PASSWORD_LENGTH;
use crate::domain::units::Secret;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Template)]
#[template(path = "pages/account.html")]
struct AccountPage {
    ui: Ui,
}

pub async fn show(_: RequireCheckout, ui: Ui) -> Rendered {
    render(AccountPage { ui })
}

#[derive(Deserialize)]
pub struct PasswordChange {
    current: Secret,
    password: Secret,
}

/// Ends all of the user's sessions, and gives this browser a new one.
pub async fn change_password(
    caller: RequireCheckout,
    ui: Ui,
    State(state): State<AppState>,
    headers: HeaderMap,
    Json(change): Json<PasswordChange>,
) -> Result<impl IntoResponse> {
    let user = match users::check_password(&state.db, &ui.user.name, change.current.expose())
        .await?
    {
        PasswordCheck::Right(user) => user,
        PasswordCheck::Wrong => return Err(Problem::invalid("current", "is not your password")),
        PasswordCheck::TooMany(wait) => {
            let detail = format!("too many wrong passwords; try again in {wait}");
            return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, detail));
        }
    };
    let password = HashedPassword::new(change.password.expose()).await?;
    let secret = users::change_own_password(&state.db, &user, password, &caller.name).await?;
    Ok((StatusCode::NO_CONTENT, session::cookie(&headers, Some(&secret))))
}
