//! The till page: a decision for each bottle on the antenna, and for each code that was scanned or
//! typed.

use std::collections::HashSet;

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::auth::RequireCheckout;
use crate::api::checkout::{MAX_BASKET_BOTTLES, epcs_on_till};
use crate::api::extract::Query;
use crate::api::{AppState, Problem};
use crate::app::sales::checkout::{self, Check, CheckedBottle};
use crate::domain::presence::Presence;
use crate::domain::sales::decision::Decision;
use crate::domain::tag::Epc;
use crate::domain::units::{Name, SaleId};
use crate::store::sales::{self, Sale};
use crate::store::zones;
use crate::web::badge::ToBadge;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

/// The address holds all of a till's state, so reloading loses nothing.
#[derive(Deserialize)]
pub struct TillQuery {
    /// Needed only if there are several tills.
    zone: Option<Name>,
    /// The codes that were scanned or typed, one on each line.
    #[serde(default)]
    codes: String,
    /// The sale just made.
    sale: Option<SaleId>,
}

#[derive(Template)]
#[template(path = "pages/till.html")]
struct TillPage {
    ui: Ui,
    tills: Vec<Name>,
    till: Option<Name>,
    is_listening: bool,
    lines: Vec<BasketLine>,
    sale: Option<Sale>,
}

struct BasketLine {
    check: Check,
    is_typed: bool,
}

impl BasketLine {
    fn can_be_sold(&self) -> bool {
        match &self.check.evidence {
            Some(CheckedBottle { bottle, .. }) => bottle.left_at.is_none(),
            None => self.check.epc.is_some(),
        }
    }
}

pub async fn show(
    _: RequireCheckout,
    ui: Ui,
    State(state): State<AppState>,
    Query(query): Query<TillQuery>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let tills =
        zones::names(conn).await?.into_iter().filter(|zone| zone.presence == Presence::Till);
    let tills: Vec<_> = tills.map(|zone| zone.name).collect();
    let till = query.zone.or_else(|| tills.first().filter(|_| tills.len() == 1).cloned());
    let on_antenna = match &till {
        Some(till) => epcs_on_till(conn, till).await?,
        None => None,
    };
    let sale = match query.sale {
        Some(id) => Some(sales::get(conn, id).await?),
        None => None,
    };

    let mut codes: Vec<_> = query.codes.lines().map(str::to_owned).collect();
    let typed_count = codes.len();
    if typed_count > MAX_BASKET_BOTTLES {
        return Err(Problem::invalid("codes", format!("the limit is {MAX_BASKET_BOTTLES}")));
    }
    // Bottles lie on the antenna for a while after their sale, and the buyer should not see "Hold".
    let sold = sale.iter().flat_map(|sale| &sale.items).filter(|item| item.returned_at.is_none());
    let sold: HashSet<_> = sold.map(|item| &item.epc).collect();
    codes.extend(on_antenna.iter().flatten().filter(|epc| !sold.contains(epc)).map(Epc::to_string));

    let checks = checkout::check(conn, &codes, &state.assessor, &state.wording).await?;
    let mut lines: Vec<_> = (0..)
        .zip(checks)
        .map(|(index, check)| BasketLine { check, is_typed: index < typed_count })
        .collect();
    // A bottle that is both scanned and on the antenna is shown once, with the stricter decision.
    lines.sort_by_key(|line| std::cmp::Reverse(line.check.decision));
    let mut seen = HashSet::new();
    lines.retain(|line| line.check.epc.clone().is_none_or(|epc| seen.insert(epc)));
    render(TillPage { ui, tills, till, is_listening: on_antenna.is_some(), lines, sale })
}
