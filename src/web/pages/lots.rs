//! Lots, and the journey of each.

use askama::Template;
use axum::extract::State;

use super::bottles::Places;
use crate::api::App;
use crate::api::auth::Staff;
use crate::api::extract::{Paging, Path, Query};
use crate::domain::tag::Epc;
use crate::domain::units::{Name, Seconds, Timestamp};
use crate::store::bottles::{BottleStatus, Filter};
use crate::store::lots::{self, Lot};
use crate::store::{Page, lives};
use crate::web::badge::Badged;
use crate::web::figure::{Figure, Zoom};
use crate::web::listing::{Listing, PageNumber};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Template)]
#[template(path = "pages/lots.html")]
struct LotsPage {
    ui: Ui,
    lots: Page<Lot>,
    places: Places,
}

pub async fn list(
    _: Staff,
    ui: Ui,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Rendered {
    let mut conn = app.db.acquire().await?;
    let lots = lots::list(&mut conn, paging.limit, paging.cursor).await?;
    render(LotsPage { places: Places::load(&mut conn, &ui).await?, ui, lots })
}

#[derive(Template)]
#[template(path = "pages/lot.html")]
struct LotPage {
    ui: Ui,
    lot: Lot,
    members: Vec<Epc>,
    /// Just after the last sample of its files.
    proposed_end: Option<Timestamp>,
    figure: Figure,
    listing: Listing,
}

pub async fn show(
    _: Staff,
    ui: Ui,
    State(app): State<App>,
    Path(name): Path<Name>,
    Query(zoom): Query<Zoom>,
    Query(page): Query<PageNumber>,
) -> Rendered {
    let conn = &mut *app.db.acquire().await?;
    let lot = lots::get(conn, &name).await?;
    let (life, (_, policy)) = (lives::of_lot(conn, lot.id).await?, app.policies.choose(None, None));
    render(LotPage {
        members: lots::members(conn, lot.id).await?,
        proposed_end: lots::end_of_files(conn, lot.id).await?.map(|last| last + Seconds(1)),
        figure: Figure::load(conn, &ui, &life, policy, zoom.period(&life, ui.now)?).await?,
        listing: Listing::load(conn, &Filter { lot: Some(name), ..Filter::default() }, page)
            .await?,
        ui,
        lot,
    })
}
