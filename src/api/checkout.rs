//! The route that tells a till whether each bottle in a basket may be sold.

use axum::extract::State;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::auth::RequireCheckout;
use super::extract::Json;
use super::{AppState, Problem, Result, Routes};
use crate::app::sales::checkout::{self, Check};
use crate::domain::presence::Presence;
use crate::domain::tag::Epc;
use crate::domain::units::Name;
use crate::store::{Connection, tills, zones};

/// The most bottles in one check or sale.
pub const MAX_BASKET_BOTTLES: usize = 1000;

pub(super) fn routes() -> Routes {
    Routes::new().routes(routes!(verify_bottles))
}

/// One of the two.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Basket {
    /// Scanned or typed codes.
    #[schema(max_items = 1000)]
    bottles: Option<Vec<String>>,
    /// A till, for the bottles on its antenna.
    zone: Option<Name>,
}

#[derive(Serialize, ToSchema)]
struct Checks {
    items: Vec<Check>,
    /// Always null: a basket is one page.
    next: Option<String>,
    /// For a `zone`: false if its reader is not working, so that an empty list means nothing.
    reader_online: Option<bool>,
}

/// Check bottles before a sale
///
/// Reflects everything that has been committed, and changes nothing.
#[utoipa::path(post, path = "/checkout/verify", tag = "checkout", request_body = Basket,
    responses((status = 200, description = "A decision for each bottle, in order", body = Checks)))]
async fn verify_bottles(
    _: RequireCheckout,
    State(state): State<AppState>,
    Json(basket): Json<Basket>,
) -> Result<Json<Checks>> {
    let mut conn = state.db.acquire().await?;
    let (codes, reader_online) = match basket {
        Basket { bottles: Some(codes), zone: None } if codes.len() > MAX_BASKET_BOTTLES => {
            return Err(Problem::invalid(
                "bottles",
                format!("must not have more than {MAX_BASKET_BOTTLES} items"),
            ));
        }
        Basket { bottles: Some(codes), zone: None } => (codes, None),
        Basket { bottles: None, zone: Some(zone) } => {
            let epcs = epcs_on_till(&mut conn, &zone).await?;
            (epcs.iter().flatten().map(Epc::to_string).collect(), Some(epcs.is_some()))
        }
        _ => return Err(Problem::invalid("body", "needs exactly one of `bottles` and `zone`")),
    };
    let items = checkout::check(&mut conn, &codes, &state.assessor, &state.wording).await?;
    Ok(Json(Checks { items, next: None, reader_online }))
}

/// The EPCs on the antenna of the till called `name`, or `None` if no reader is listening there.
pub async fn epcs_on_till(conn: &mut Connection, name: &Name) -> Result<Option<Vec<Epc>>> {
    let zone = zones::find(conn, name).await?;
    if zone.presence != Presence::Till {
        return Err(Problem::invalid(
            "zone",
            format!("\"{name}\" is not a till: its `presence` is not \"till\""),
        ));
    }
    Ok(tills::contents(conn, zone.id).await?)
}
