//! Zones: how warm each is, and which bottles were there when it was too warm.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::auth::Staff;
use crate::api::extract::{Path, Query};
use crate::api::{App, Result};
use crate::exposure::{Chart, Life, Policy, Verdict};
use crate::plot::{Excursion, Sparkline, excursions};
use crate::presence::Presence;
use crate::store::bottles::{Status, Visitors};
use crate::store::sensors::{self, Sensor};
use crate::store::zones::{self, Zone};
use crate::store::{Connection, Limit, lives};
use crate::units::{Name, Period, Seconds, Timestamp};
use crate::web::badge::Badged;
use crate::web::figure::{Figure, Zoom, limits, surroundings};
use crate::web::listing::{Listing, PageNumber};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

/// How far back a card's curve reaches.
const RECENT: Seconds = Seconds::days(2);
/// A zone is warming or cooling if it has moved by this many degrees Celsius in this long.
const TREND: (f64, Seconds) = (0.5, Seconds::hours(3));
/// Fine enough to place an excursion within the hour in ten years.
const FINE_BUCKETS: u32 = 100_000;
const MOST_EXCURSIONS: usize = 12;

/// A zone at a glance, for `parts/zone_cards.html`.
pub struct Card {
    pub zone: Zone,
    pub sparkline: Sparkline,
    pub trend: Option<&'static str>,
    pub is_beyond_limits: bool,
}

/// Every zone but the tills.
pub async fn cards(conn: &mut Connection, app: &App, now: Timestamp) -> Result<Vec<Card>> {
    let (_, policy) = app.policies.choose(None, None);
    let recently = Period::between(Some(now - RECENT), None);
    let mut cards = Vec::new();
    for zone in zones::list(conn).await?.into_iter().filter(|z| z.presence != Presence::Till) {
        let life = lives::of_zone(conn, zone.id).await?;
        let points = lives::timeline(conn, &life, recently).await?;
        let chart = Chart::new(&life, policy, &points, now, recently, 96);
        cards.push(Card {
            sparkline: Sparkline::new(&chart),
            trend: trend(&chart),
            is_beyond_limits: zone.celsius.is_some_and(|celsius| !policy.is_harmless(celsius)),
            zone,
        });
    }
    Ok(cards)
}

fn trend(chart: &Chart) -> Option<&'static str> {
    let (threshold, time) = TREND;
    let last = chart.buckets.last()?;
    let earlier = chart.buckets.iter().rfind(|bucket| last.to - bucket.to >= time)?;
    Some(match last.max.celsius() - earlier.max.celsius() {
        change if change >= threshold => "↗ Warming",
        change if change <= -threshold => "↘ Cooling",
        _ => "→ Steady",
    })
}

#[derive(Template)]
#[template(path = "pages/zones.html")]
struct ZonesPage {
    ui: Ui,
    cards: Vec<Card>,
}

pub async fn list(_: Staff, ui: Ui, State(app): State<App>) -> Rendered {
    let cards = cards(&mut *app.db.acquire().await?, &app, ui.now).await?;
    render(ZonesPage { ui, cards })
}

#[derive(Deserialize)]
pub struct Focus {
    /// Any moment of the excursion to look at.
    excursion: Option<Timestamp>,
}

#[derive(Template)]
#[template(path = "pages/zone.html")]
struct ZonePage {
    ui: Ui,
    zone: Zone,
    figure: Figure,
    sensors: Vec<Sensor>,
    /// Those in view, or all if one is chosen. Newest first.
    excursions: Vec<Excursion>,
    chosen: Option<Excursion>,
    /// When the listed bottles were here. `None` for at any time.
    during: Option<Period>,
    listing: Listing,
    verdicts: [(Verdict, i64); 4],
    sold: i64,
}

pub async fn show(
    _: Staff,
    ui: Ui,
    State(app): State<App>,
    Path(name): Path<Name>,
    Query(zoom): Query<Zoom>,
    Query(focus): Query<Focus>,
    Query(page): Query<PageNumber>,
) -> Rendered {
    let conn = &mut *app.db.acquire().await?;
    let zone = zones::get(conn, &name).await?;
    let (life, (_, policy)) =
        (lives::of_zone(conn, zone.id).await?, app.policies.choose(None, None));
    let asked = zoom.period(&life, ui.now)?;
    let mut excursions = excursions_during(conn, &life, policy, asked).await?;
    let is_chosen = |found: &Excursion| focus.excursion.is_some_and(|at| found.period.contains(at));
    let chosen = excursions.iter().copied().find(is_chosen);
    excursions.reverse();

    let (during, view) = chosen.map_or((asked, asked), |it| (it.period, surroundings(it.period)));
    let Visitors { ids, verdicts, sold } = Visitors::of(conn, zone.id, during).await?;
    render(ZonePage {
        figure: Figure::load(conn, &ui, &life, policy, view).await?,
        sensors: sensors::list(conn, Some(&life), Limit::default(), None).await?.items,
        during: during.overlap(Period::through(ui.now)).filter(|_| during != Period::ALWAYS),
        listing: Listing::of(conn, &ids, page).await?,
        ui,
        zone,
        sold,
        excursions,
        chosen,
        verdicts,
    })
}

async fn excursions_during(
    conn: &mut Connection,
    life: &Life,
    policy: &Policy,
    period: Period,
) -> Result<Vec<Excursion>> {
    Ok(excursions(&lives::chart(conn, life, policy, period, FINE_BUCKETS).await?, &limits(policy)))
}
