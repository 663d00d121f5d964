//! The page on which an admin manages users and API keys.

use askama::Template;
use axum::extract::State;

use crate::api::AppState;
use crate::api::auth::RequireAdmin;
use crate::domain::access::PASSWORD_LENGTH;
use crate::store::keys::{self, Key};
use crate::store::users::{self, User};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Template)]
#[template(path = "pages/users.html")]
struct UsersPage {
    ui: Ui,
    users: Vec<User>,
    keys: Vec<Key>,
}

pub async fn list(_: RequireAdmin, ui: Ui, State(state): State<AppState>) -> Rendered {
    let mut conn = state.db.acquire().await?;
    render(UsersPage {
        ui,
        users: users::list(&mut conn).await?,
        keys: keys::list(&mut conn).await?,
    })
}
