//! The pages behind sign-in. Like an API handler, each names who may see it by taking a guard.

mod account;
mod alerts;
mod audit;
mod bottle;
mod bottles;
mod import;
mod lots;
mod overview;
mod sales;
mod till;
mod users;
mod wines;
mod zones;

use axum::Router;
use axum::routing::{get, post, put};

use crate::api::AppState;

pub fn routes() -> Router<AppState> {
    Router::new()
        .route("/", get(overview::show))
        .route("/bottles", get(bottles::list))
        .route("/bottles/{id}", get(bottle::show))
        .route("/selection", get(bottles::list_epcs))
        .route("/zones", get(zones::list))
        .route("/zones/{name}", get(zones::show))
        .route("/lots", get(lots::list))
        .route("/lots/{name}", get(lots::show))
        .route("/wines", get(wines::list))
        .route("/wine-choices", get(wines::list_choices))
        .route("/import", get(import::show))
        .route("/import/preview", post(import::preview))
        .route("/till", get(till::show))
        .route("/sales", get(sales::list))
        .route("/alerts", get(alerts::list))
        .route("/alerts/{id}", get(alerts::show))
        .route("/users", get(users::list))
        .route("/audit", get(audit::list))
        .route("/account", get(account::show))
        .route("/account/password", put(account::change_password))
}
