//! Routes that sell bottles, list sales with their evidence, and take sold bottles back.

use axum::extract::State;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use serde::{Deserialize, Deserializer, de};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::auth::RequireCheckout;
use super::checkout::MAX_BASKET_BOTTLES;
use super::custody::Changed;
use super::extract::{Json, Path, Query, require_item_count};
use super::{AppState, Problem, Result, Routes};
use crate::app;
use crate::app::sales::{Order, Seller};
use crate::domain::bottles::BottleRef;
use crate::domain::sales::evidence::SaleEvidence;
use crate::domain::units::{Name, Remark, SaleId};
use crate::store::sales::{self, Sale};
use crate::store::{Cursor, Limit, Page, bottles};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_sales, create_sale))
        .routes(routes!(get_sale))
        .routes(routes!(get_sale_evidence))
        .routes(routes!(return_bottles))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SaleRequest {
    #[schema(min_items = 1, max_items = 1000)]
    bottles: Vec<BottleRef>,
    /// Needed to sell a bottle whose decision is `hold`. The buyer is not shown it.
    #[serde(default, deserialize_with = "blank_as_none")]
    #[schema(value_type = Option<String>, max_length = 2000)]
    override_reason: Option<Remark>,
}

/// Sell bottles
///
/// All of them or none. Each one's verdict and evidence are frozen, and it gets a certificate.
#[utoipa::path(post, path = "/sales", tag = "checkout", request_body = SaleRequest,
    params(("Idempotency-Key" = Name, Header, description = "New for each sale, and the same for its retries")),
    responses((status = 201, description = "The sale, whether made now or by an earlier try", body = Sale)))]
async fn create_sale(
    seller: RequireCheckout,
    State(state): State<AppState>,
    headers: HeaderMap,
    Json(SaleRequest { bottles, override_reason }): Json<SaleRequest>,
) -> Result<(StatusCode, Json<Sale>)> {
    let order = Order { idempotency_key: idempotency_key(&headers)?, bottles, override_reason };
    require_item_count("bottles", &order.bottles, MAX_BASKET_BOTTLES)?;
    let public_url = match &state.issuer.public_url {
        Some(url) => url.to_string(),
        None => url_from_headers(&headers),
    };
    let seller = Seller {
        name: &seller.name,
        public_url: &public_url,
        assessor: &state.assessor,
        wording: &state.wording,
    };
    let sale = app::sales::sell(&state.db, seller, &order).await?;
    Ok((StatusCode::CREATED, Json(sale)))
}

/// The base URL at which the till reached this service. It goes into the signed certificate, so it
/// is taken only from a seller's request and never from a buyer's.
fn url_from_headers(headers: &HeaderMap) -> String {
    let host = headers.get(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let host = host.as_ref().map(Authority::as_str).filter(|host| host.len() <= 260);
    let is_secure = headers.get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
    format!("{}://{}", if is_secure { "https" } else { "http" }, host.unwrap_or("localhost"))
}

fn idempotency_key(headers: &HeaderMap) -> Result<Name> {
    let bad_request = |cause: &dyn std::fmt::Display| {
        Problem::new(StatusCode::BAD_REQUEST, format!("Idempotency-Key: {cause}"))
            .with("field", "Idempotency-Key")
    };
    let key = headers.get("idempotency-key").ok_or_else(|| {
        bad_request(
            &"this header is needed, with a value that is new for each sale, such as a UUID",
        )
    })?;
    key.to_str()
        .map_err(|_| bad_request(&"must be ASCII"))?
        .parse()
        .map_err(|error| bad_request(&error))
}

/// Treats a blank reason as no reason, since a till may send the field even when nobody has typed
/// in it.
fn blank_as_none<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Remark>, D::Error> {
    let text = Option::<String>::deserialize(input)?.filter(|text| !text.trim().is_empty());
    text.map(|text| text.parse().map_err(de::Error::custom)).transpose()
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct SalesQuery {
    /// Only the sales of this bottle.
    bottle: Option<BottleRef>,
    /// 100 by default.
    limit: Option<Limit>,
    cursor: Option<Cursor>,
}

/// List sales
#[utoipa::path(get, path = "/sales", tag = "checkout", params(SalesQuery),
    responses((status = 200, description = "A page of sales, newest first", body = Page<Sale>)))]
async fn list_sales(
    _: RequireCheckout,
    State(state): State<AppState>,
    Query(query): Query<SalesQuery>,
) -> Result<Json<Page<Sale>>> {
    let mut conn = state.db.acquire().await?;
    let bottle = match &query.bottle {
        Some(code) => Some(bottles::require(&mut conn, code).await?),
        None => None,
    };
    Ok(Json(sales::list(&mut conn, bottle, query.limit.unwrap_or_default(), query.cursor).await?))
}

/// Get a sale
#[utoipa::path(get, path = "/sales/{id}", tag = "checkout", params(("id" = SaleId, Path)),
    responses((status = 200, description = "The sale", body = Sale)))]
async fn get_sale(
    _: RequireCheckout,
    State(state): State<AppState>,
    Path(id): Path<SaleId>,
) -> Result<Json<Sale>> {
    Ok(Json(sales::get(&mut *state.db.acquire().await?, id).await?))
}

/// Get what was known of a sale's bottles when they were sold
#[utoipa::path(get, path = "/sales/{id}/evidence", tag = "checkout", params(("id" = SaleId, Path)),
    responses((status = 200, description = "One page, in the order of the basket", body = Page<SaleEvidence>)))]
async fn get_sale_evidence(
    _: RequireCheckout,
    State(state): State<AppState>,
    Path(id): Path<SaleId>,
) -> Result<Json<Page<SaleEvidence>>> {
    let items = sales::evidence(&mut *state.db.acquire().await?, id).await?;
    Ok(Json(Page { items, next: None }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ReturnRequest {
    #[schema(min_items = 1, max_items = 1000)]
    bottles: Vec<BottleRef>,
    #[serde(default, deserialize_with = "blank_as_none")]
    #[schema(value_type = Option<String>, max_length = 2000)]
    reason: Option<Remark>,
}

/// Take back sold bottles
///
/// Their time away counts as a gap, however short, unless their own loggers cover it.
#[utoipa::path(post, path = "/returns", tag = "checkout", request_body = ReturnRequest,
    responses((status = 200, description = "They are in stock", body = Changed)))]
async fn return_bottles(
    seller: RequireCheckout,
    State(state): State<AppState>,
    Json(request): Json<ReturnRequest>,
) -> Result<Json<Changed>> {
    require_item_count("bottles", &request.bottles, MAX_BASKET_BOTTLES)?;
    let reason = request.reason.as_deref();
    let bottles = app::sales::take_back(&state.db, &request.bottles, reason, &seller.name).await?;
    Ok(Json(Changed { bottles }))
}
