//! A user's own account.

use askama::Template;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use serde::Deserialize;

use crate::api::auth::Checkout;
use crate::api::extract::Json;
use crate::api::{App, Problem, Result, session};
use crate::domain::units::Secret;
use crate::store::sessions;
use crate::store::users::{self, Attempt, HashedPassword, PASSWORD_LENGTH};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Template)]
#[template(path = "pages/account.html")]
struct AccountPage {
    ui: Ui,
}

pub async fn show(_: Checkout, ui: Ui) -> Rendered {
    render(AccountPage { ui })
}

#[derive(Deserialize)]
pub struct PasswordChange {
    current: Secret,
    password: Secret,
}

/// Ends all of the user's sessions, and gives this browser a new one.
pub async fn change_password(
    caller: Checkout,
    ui: Ui,
    State(app): State<App>,
    headers: HeaderMap,
    Json(change): Json<PasswordChange>,
) -> Result<impl IntoResponse> {
    let user = match users::attempt(&app.db, &ui.user.name, change.current.expose()).await? {
        Attempt::Right(user) => user,
        Attempt::Wrong => return Err(Problem::invalid("current", "is not your password")),
        Attempt::TooMany(wait) => {
            let detail = format!("too many wrong passwords; try again in {wait}");
            return Err(Problem::new(StatusCode::TOO_MANY_REQUESTS, detail));
        }
    };
    let password = HashedPassword::new(change.password.expose()).await?;
    let mut tx = app.db.begin().await?;
    users::set_password(&mut tx, &user, password, &caller.name).await?;
    let secret = sessions::start(&mut tx, user.id).await?;
    tx.commit().await?;
    Ok((StatusCode::NO_CONTENT, session::cookie(&headers, Some(&secret))))
}
