//! The JSON API. Each resource's file holds its routes, request types and handlers.
//!
//! Everything under `/api/v1` passes through [`auth::authenticate`], and each handler names who may
//! call it by taking one of [`auth`]'s guards as its first argument.

mod alerts;
mod amendments;
mod audit;
pub mod auth;
mod bottles;
mod certificates;
mod charts;
pub mod checkout;
mod clock;
mod corrections;
mod custody;
mod events;
pub mod exports;
pub mod extract;
mod health;
mod history;
mod imports;
mod keys;
mod lots;
pub mod metrics;
mod openapi;
mod problem;
mod readers;
mod readings;
mod sales;
mod sensors;
pub mod session;
mod stays;
mod stock;
mod stoppers;
mod users;
mod wines;
mod zones;

use std::sync::Arc;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::{Router, middleware};
use tokio::sync::broadcast;
use tokio_util::sync::CancellationToken;
use tower_http::catch_panic::CatchPanicLayer;
use utoipa_axum::router::OpenApiRouter;

pub use problem::{Problem, Result};

use crate::app::alerts::AlertSettings;
use crate::app::assessor::Assessor;
use crate::app::clock::Clock;
use crate::app::keys::KeyCache;
use crate::app::readings::Recorder;
use crate::app::verdicts::VerdictBatcher;
use crate::domain::access::SecretHash;
use crate::domain::exposure::{Policies, Wording};
use crate::formats::certificate::Issuer;
use crate::store::Db;
use crate::store::events::Event;

/// What every handler can reach.
pub type AppState = Arc<SharedState>;
type Routes = OpenApiRouter<AppState>;

#[derive(Debug)]
pub struct SharedState {
    pub db: Db,
    pub clock: Clock,
    pub policies: Arc<Policies>,
    pub recorder: Recorder,
    pub assessor: Assessor,
    pub verdicts: VerdictBatcher,
    pub alerts: AlertSettings,
    pub wording: Wording,
    pub issuer: Issuer,
    /// The hash of `CORKWATCH_ADMIN_KEY`.
    pub admin_key: Option<SecretHash>,
    pub keys: KeyCache,
    /// Whether anybody may sign in with one click.
    pub is_demo: bool,
    pub events: broadcast::Sender<Event>,
    pub metrics: metrics::Metrics,
    /// Cancelled when the service is stopping.
    pub stop: CancellationToken,
}

/// The router for the API, with the dashboard's `pages` served beside it.
pub fn router(state: AppState, pages: Router<AppState>) -> Router {
    let v1 = v1_routes()
        .fallback(no_such_route)
        .layer(middleware::from_fn_with_state(state.clone(), clock::refuse_changes_while_behind))
        .layer(middleware::from_fn_with_state(state.clone(), auth::authenticate));
    let (router, document) = documented_routes(v1).split_for_parts();
    router
        .merge(openapi::routes(document))
        .merge(pages)
        .fallback(no_such_route)
        .layer(middleware::map_response(problem::explain_method_not_allowed))
        .layer(CatchPanicLayer::custom(|_| Problem::internal().into_response()))
        .with_state(state)
}

/// The routes under `/api/v1`, without the layer that authenticates their callers.
fn v1_routes() -> Routes {
    Routes::new()
        .merge(readings::routes())
        .merge(bottles::routes())
        .merge(history::routes())
        .merge(charts::routes())
        .merge(custody::routes())
        .merge(stays::routes())
        .merge(stoppers::routes())
        .merge(sensors::routes())
        .merge(corrections::routes())
        .merge(amendments::routes())
        .merge(checkout::routes())
        .merge(sales::routes())
        .merge(alerts::routes())
        .merge(zones::routes())
        .merge(lots::routes())
        .merge(wines::routes())
        .merge(stock::routes())
        .merge(imports::routes())
        .merge(exports::routes())
        .merge(readers::routes())
        .merge(events::routes())
        .merge(keys::routes())
        .merge(users::routes())
        .merge(audit::routes())
        .merge(clock::routes())
}

/// Every route of the OpenAPI document: `v1`, and those outside it.
fn documented_routes(v1: Routes) -> Routes {
    Routes::new()
        .nest("/api/v1", v1)
        .merge(health::routes())
        .merge(metrics::routes())
        .merge(certificates::routes())
}

async fn no_such_route() -> Problem {
    Problem::new(StatusCode::NOT_FOUND, "there is no such route; /docs lists them")
}
