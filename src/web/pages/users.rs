//! Users and keys.

use askama::Template;
use axum::extract::State;

use crate::api::App;
use crate::api::auth::Admin;
use crate::store::keys::{self, Key};
use crate::store::users::{self, PASSWORD_LENGTH, User};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Template)]
#[template(path = "pages/users.html")]
struct UsersPage {
    ui: Ui,
    users: Vec<User>,
    keys: Vec<Key>,
}

pub async fn list(_: Admin, ui: Ui, State(app): State<App>) -> Rendered {
    let mut conn = app.db.acquire().await?;
    render(UsersPage {
        ui,
        users: users::list(&mut conn).await?,
        keys: keys::list(&mut conn).await?,
    })
}
