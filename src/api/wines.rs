//! Routes that list, add, change and delete wines, and assign a wine to many bottles.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Path, Query, even_if_null, require_item_count};
use super::{AppState, Problem, Result, Routes};
use crate::app;
use crate::app::wines::BottleChoice;
use crate::domain::bottles::BottleRef;
use crate::domain::tag::Gtin;
use crate::domain::units::{Name, WineId};
use crate::domain::wine::{Wine, WineFacts};
use crate::store::{Cursor, Limit, Page, wines};

const MAX_BOTTLES_PER_REQUEST: usize = 50_000;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_wines, create_wine))
        .routes(routes!(get_wine, update_wine, delete_wine))
        .routes(routes!(assign_wine))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct WineQuery {
    /// Words of its producer, name, vintage or style, without regard to case or accents.
    q: Option<String>,
    #[param(value_type = Option<String>)]
    gtin: Option<Gtin>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

/// List wines
#[utoipa::path(get, path = "/wines", tag = "wines", params(WineQuery),
    responses((status = 200, description = "A page of wines, oldest first", body = Page<Wine>)))]
async fn list_wines(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(WineQuery { q, gtin, limit, cursor }): Query<WineQuery>,
) -> Result<Json<Page<Wine>>> {
    let mut conn = state.db.acquire().await?;
    Ok(Json(wines::list(&mut conn, q.as_deref(), gtin, limit.unwrap_or_default(), cursor).await?))
}

/// Add a wine
///
/// Bottles that carry its GTIN and have no wine become this wine.
#[utoipa::path(post, path = "/wines", tag = "wines", request_body = WineFacts,
    responses((status = 201, description = "The wine", body = Wine)))]
async fn create_wine(
    staff: RequireStaff,
    State(state): State<AppState>,
    Json(facts): Json<WineFacts>,
) -> Result<(StatusCode, Json<Wine>)> {
    let wine = app::wines::create(&state.db, &facts, &state.policies, &staff.name).await?;
    Ok((StatusCode::CREATED, Json(wine)))
}

/// Get a wine
#[utoipa::path(get, path = "/wines/{id}", tag = "wines", params(("id" = WineId, Path)),
    responses((status = 200, description = "The wine", body = Wine)))]
async fn get_wine(
    _: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<i64>,
) -> Result<Json<Wine>> {
    Ok(Json(wines::get(&mut *state.db.acquire().await?, WineId(id)).await?))
}

/// A field that is left out stays as it is. Null clears it.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct WineChanges {
    #[serde(deserialize_with = "even_if_null")]
    producer: Option<Option<Name>>,
    #[serde(deserialize_with = "even_if_null")]
    #[schema(nullable = false)]
    name: Option<Name>,
    #[serde(deserialize_with = "even_if_null")]
    vintage: Option<Option<i16>>,
    #[serde(deserialize_with = "even_if_null")]
    style: Option<Option<Name>>,
    #[serde(deserialize_with = "even_if_null")]
    size_ml: Option<Option<i32>>,
    #[serde(deserialize_with = "even_if_null")]
    #[schema(value_type = Option<String>)]
    gtin: Option<Option<Gtin>>,
    #[serde(deserialize_with = "even_if_null")]
    policy: Option<Option<Name>>,
}

impl WineChanges {
    fn applied_to(self, old: WineFacts) -> WineFacts {
        WineFacts {
            producer: self.producer.unwrap_or(old.producer),
            name: self.name.unwrap_or(old.name),
            vintage: self.vintage.unwrap_or(old.vintage),
            style: self.style.unwrap_or(old.style),
            size_ml: self.size_ml.unwrap_or(old.size_ml),
            gtin: self.gtin.unwrap_or(old.gtin),
            policy: self.policy.unwrap_or(old.policy),
        }
    }
}

/// Change a wine
///
/// A new policy or style applies to its bottles' whole history.
#[utoipa::path(patch, path = "/wines/{id}", tag = "wines", params(("id" = WineId, Path)), request_body = WineChanges,
    responses((status = 200, description = "The wine as it now is", body = Wine)))]
async fn update_wine(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<i64>,
    Json(changes): Json<WineChanges>,
) -> Result<Json<Wine>> {
    let change = |old| changes.applied_to(old);
    Ok(Json(app::wines::update(&state.db, WineId(id), change, &state.policies, &staff.name).await?))
}

/// Delete a wine that has no bottles
#[utoipa::path(delete, path = "/wines/{id}", tag = "wines", params(("id" = WineId, Path)),
    responses((status = 204, description = "It is gone")))]
async fn delete_wine(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<i64>,
) -> Result<StatusCode> {
    app::wines::delete(&state.db, WineId(id), &staff.name).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Either `bottles`, or a `zone`, a `lot` or both.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Selection {
    /// These, whatever wine they have. An EPC that was never seen becomes a bottle.
    bottles: Option<Vec<BottleRef>>,
    /// Those in stock there that have no wine.
    zone: Option<Name>,
    /// Those of its bottles in stock that have no wine.
    lot: Option<Name>,
}

impl Selection {
    fn into_choice(self) -> Result<BottleChoice> {
        match self {
            Self { bottles: Some(codes), zone: None, lot: None } => {
                require_item_count("bottles", &codes, MAX_BOTTLES_PER_REQUEST)?;
                Ok(BottleChoice::Listed(codes))
            }
            Self { bottles: None, zone, lot } if zone.is_some() || lot.is_some() => {
                Ok(BottleChoice::WithoutWine { zone, lot })
            }
            _ => Err(Problem::invalid("bottles", "give either this, or `zone` or `lot`")),
        }
    }
}

#[derive(Serialize, ToSchema)]
struct Assignment {
    /// How many bottles were given the wine.
    assigned: usize,
}

/// Assign a wine to many bottles
#[utoipa::path(post, path = "/wines/{id}/bottles", tag = "wines", params(("id" = WineId, Path)), request_body = Selection,
    responses((status = 200, description = "How many", body = Assignment)))]
async fn assign_wine(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<i64>,
    Json(selection): Json<Selection>,
) -> Result<Json<Assignment>> {
    let choice = selection.into_choice()?;
    let assigned = app::wines::assign(&state.db, WineId(id), choice, &staff.name).await?;
    Ok(Json(Assignment { assigned }))
}
