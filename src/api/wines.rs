//! Wines, and the stock of each.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::json;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::Staff;
use super::extract::{Json, Path, Query, bounded, present};
use super::{App, Problem, Result, Routes};
use crate::domain::tag::Gtin;
use crate::domain::units::{BottleId, Name, WineId};
use crate::domain::wine::WineFacts;
use crate::store::bottles::{self, BottleRef, Filter};
use crate::store::stock::{self, WineStock};
use crate::store::wines::{self, Wine};
use crate::store::{Connection, Cursor, Limit, Page, audit, lots, zones};

const MOST_BOTTLES: usize = 50_000;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_wines, create_wine))
        .routes(routes!(get_wine, update_wine, delete_wine))
        .routes(routes!(assign_wine))
        .routes(routes!(list_stock))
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
    _: Staff,
    State(app): State<App>,
    Query(WineQuery { q, gtin, limit, cursor }): Query<WineQuery>,
) -> Result<Json<Page<Wine>>> {
    let mut conn = app.db.acquire().await?;
    Ok(Json(wines::list(&mut conn, q.as_deref(), gtin, limit.unwrap_or_default(), cursor).await?))
}

/// Add a wine
///
/// Bottles that carry its GTIN and have no wine become this wine.
#[utoipa::path(post, path = "/wines", tag = "wines", request_body = WineFacts,
    responses((status = 201, description = "The wine", body = Wine)))]
async fn create_wine(
    staff: Staff,
    State(app): State<App>,
    Json(facts): Json<WineFacts>,
) -> Result<(StatusCode, Json<Wine>)> {
    facts.check(&app.policies).map_err(|(field, cause)| Problem::invalid(field, cause))?;
    let mut tx = app.db.begin().await?;
    let id = wines::create(&mut tx, &facts).await?;
    let wine = wines::get(&mut tx, id).await?;
    audit::record(&mut tx, &staff.name, "wine.create", json!({"wine": wine})).await?;
    tx.commit().await?;
    Ok((StatusCode::CREATED, Json(wine)))
}

/// Get a wine
#[utoipa::path(get, path = "/wines/{id}", tag = "wines", params(("id" = WineId, Path)),
    responses((status = 200, description = "The wine", body = Wine)))]
async fn get_wine(_: Staff, State(app): State<App>, Path(id): Path<i64>) -> Result<Json<Wine>> {
    Ok(Json(wines::get(&mut *app.db.acquire().await?, WineId(id)).await?))
}

/// A field that is left out stays as it is. Null clears it.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct WineChanges {
    #[serde(deserialize_with = "present")]
    producer: Option<Option<Name>>,
    #[serde(deserialize_with = "present")]
    #[schema(nullable = false)]
    name: Option<Name>,
    #[serde(deserialize_with = "present")]
    vintage: Option<Option<i16>>,
    #[serde(deserialize_with = "present")]
    style: Option<Option<Name>>,
    #[serde(deserialize_with = "present")]
    size_ml: Option<Option<i32>>,
    #[serde(deserialize_with = "present")]
    #[schema(value_type = Option<String>)]
    gtin: Option<Option<Gtin>>,
    #[serde(deserialize_with = "present")]
    policy: Option<Option<Name>>,
}

impl WineChanges {
    fn applied_to(self, was: WineFacts) -> WineFacts {
        WineFacts {
            producer: self.producer.unwrap_or(was.producer),
            name: self.name.unwrap_or(was.name),
            vintage: self.vintage.unwrap_or(was.vintage),
            style: self.style.unwrap_or(was.style),
            size_ml: self.size_ml.unwrap_or(was.size_ml),
            gtin: self.gtin.unwrap_or(was.gtin),
            policy: self.policy.unwrap_or(was.policy),
        }
    }
}

/// Change a wine
///
/// A new policy or style applies to its bottles' whole history.
#[utoipa::path(patch, path = "/wines/{id}", tag = "wines", params(("id" = WineId, Path)), request_body = WineChanges,
    responses((status = 200, description = "The wine as it now is", body = Wine)))]
async fn update_wine(
    staff: Staff,
    State(app): State<App>,
    Path(id): Path<i64>,
    Json(changes): Json<WineChanges>,
) -> Result<Json<Wine>> {
    let (id, mut tx) = (WineId(id), app.db.begin().await?);
    let was = wines::lock(&mut tx, id).await?;
    let facts = changes.applied_to(was.clone());
    facts.check(&app.policies).map_err(|(field, cause)| Problem::invalid(field, cause))?;
    wines::update(&mut tx, id, &facts).await?;
    let wine = wines::get(&mut tx, id).await?;
    audit::record(&mut tx, &staff.name, "wine.update", json!({"wine": wine, "was": was})).await?;
    tx.commit().await?;
    Ok(Json(wine))
}

/// Delete a wine that has no bottles
#[utoipa::path(delete, path = "/wines/{id}", tag = "wines", params(("id" = WineId, Path)),
    responses((status = 204, description = "It is gone")))]
async fn delete_wine(
    staff: Staff,
    State(app): State<App>,
    Path(id): Path<i64>,
) -> Result<StatusCode> {
    let mut tx = app.db.begin().await?;
    let wine = wines::get(&mut tx, WineId(id)).await?;
    wines::delete(&mut tx, wine.id).await?;
    audit::record(&mut tx, &staff.name, "wine.delete", json!({"wine": wine})).await?;
    tx.commit().await?;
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
    async fn ids(self, conn: &mut Connection) -> Result<Vec<BottleId>> {
        let Self { bottles, zone, lot } = self;
        if bottles.is_some() == (zone.is_some() || lot.is_some()) {
            return Err(Problem::invalid("bottles", "give either this, or `zone` or `lot`"));
        }
        if let Some(codes) = bottles {
            bounded("bottles", &codes, MOST_BOTTLES)?;
            return Ok(bottles::require_or_create_all(conn, &codes).await?);
        }
        if let Some(zone) = &zone {
            zones::find(conn, zone).await?;
        }
        if let Some(lot) = &lot {
            lots::get(conn, lot).await?;
        }
        let filter = Filter { zone, lot, wine: Some(None), is_in_stock: true, ..Filter::default() };
        Ok(bottles::ids(conn, &filter).await?)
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
    staff: Staff,
    State(app): State<App>,
    Path(id): Path<i64>,
    Json(selection): Json<Selection>,
) -> Result<Json<Assignment>> {
    let mut tx = app.db.begin().await?;
    let wine = wines::get(&mut tx, WineId(id)).await?;
    let ids = selection.ids(&mut tx).await?;
    let before = bottles::get_all(&mut tx, &ids).await?.into_iter();
    let was: Vec<_> = before.map(|bottle| (bottle.epc, bottle.wine.map(|wine| wine.id))).collect();
    wines::assign(&mut tx, &ids, Some(wine.id)).await?;
    audit::record(&mut tx, &staff.name, "wine.assign", json!({"wine": wine.id, "was": was}))
        .await?;
    tx.commit().await?;
    Ok(Json(Assignment { assigned: ids.len() }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct StockQuery {
    /// Words of the wine, without regard to case or accents.
    q: Option<String>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

/// List the stock by wine and zone
///
/// What should be there, against what is seen. Bottles with no wine come first.
#[utoipa::path(get, path = "/stock", tag = "wines", params(StockQuery),
    responses((status = 200, description = "A page of wines with their counts", body = Page<WineStock>)))]
async fn list_stock(
    _: Staff,
    State(app): State<App>,
    Query(StockQuery { q, limit, cursor }): Query<StockQuery>,
) -> Result<Json<Page<WineStock>>> {
    let mut conn = app.db.acquire().await?;
    Ok(Json(stock::list(&mut conn, q.as_deref(), limit.unwrap_or_default(), cursor).await?))
}
