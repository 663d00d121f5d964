//! The page that lists lots, and the page of one lot with its temperatures and bottles.

use askama::Template;
use axum::extract::State;

use crate::api::AppState;
use crate::api::auth::RequireStaff;
use crate::api::extract::{Paging, Path, Query};
use crate::app::evidence;
use crate::domain::bottles::BottleStatus;
use crate::domain::summaries::Subject;
use crate::domain::tag::Epc;
use crate::domain::units::{Name, Seconds, Timestamp};
use crate::store::Page;
use crate::store::bottles::BottleFilter;
use crate::store::lots::{self, Lot};
use crate::web::badge::ToBadge;
use crate::web::figure::{InteractiveChart, ZoomQuery};
use crate::web::listing::{BottleListing, PageNumber};
use crate::web::place_names::PlaceNames;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Template)]
#[template(path = "pages/lots.html")]
struct LotsPage {
    ui: Ui,
    lots: Page<Lot>,
    places: PlaceNames,
}

pub async fn list(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Rendered {
    let mut conn = state.db.acquire().await?;
    let lots = lots::list(&mut conn, paging.limit, paging.cursor).await?;
    render(LotsPage { places: PlaceNames::load(&mut conn, &ui).await?, ui, lots })
}

#[derive(Template)]
#[template(path = "pages/lot.html")]
struct LotPage {
    ui: Ui,
    lot: Lot,
    members: Vec<Epc>,
    /// The end to suggest for a lot that has none: just after the last sample of its files.
    proposed_end: Option<Timestamp>,
    figure: InteractiveChart,
    listing: BottleListing,
}

pub async fn show(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Path(name): Path<Name>,
    Query(zoom): Query<ZoomQuery>,
    Query(page): Query<PageNumber>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let lot = lots::get(conn, &name).await?;
    let evidence = evidence::of_lot(conn, lot.id).await?;
    let subject = Subject::new(&evidence, state.policies.default_policy());
    let view = zoom.period(&evidence, ui.now)?;
    render(LotPage {
        members: lots::members(conn, lot.id).await?,
        proposed_end: lots::end_of_files(conn, lot.id).await?.map(|last| last + Seconds(1)),
        figure: InteractiveChart::load(conn, &ui, &state.assessor, subject, view).await?,
        listing: BottleListing::load(
            conn,
            &BottleFilter { lot: Some(name), ..BottleFilter::default() },
            page,
        )
        .await?,
        ui,
        lot,
    })
}
