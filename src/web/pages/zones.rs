//! The page that lists zones with their temperatures, and the page of one zone, which shows its
//! excursions and the bottles that were there during each.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::auth::RequireStaff;
use crate::api::extract::{Path, Query};
use crate::api::{AppState, Result};
use crate::app::excursions::{self, ExcursionSearch};
use crate::app::{evidence, timelines};
use crate::domain::alerts::range::AlertRange;
use crate::domain::bottles::BottleStatus;
use crate::domain::exposure::{Chart, Verdict};
use crate::domain::presence::Presence;
use crate::domain::summaries::Subject;
use crate::domain::units::{Name, Period, Seconds, Timestamp};
use crate::formats::plot::{PlotExcursion, Sparkline};
use crate::store::bottles::Visitors;
use crate::store::sensors::{self, Sensor};
use crate::store::zones::{self, Zone};
use crate::store::{Connection, Limit};
use crate::web::badge::ToBadge;
use crate::web::figure::{InteractiveChart, ZoomQuery, with_margins};
use crate::web::listing::{BottleListing, PageNumber};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

/// How far back a card's curve reaches.
const SPARKLINE_PERIOD: Seconds = Seconds::days(2);
/// A zone is warming or cooling if its temperature has moved by this much in [`TREND_PERIOD`].
const MIN_TREND_CELSIUS: f64 = 0.5;
const TREND_PERIOD: Seconds = Seconds::hours(3);
const MAX_EXCURSIONS_SHOWN: usize = 12;

/// A zone at a glance, for `parts/zone_cards.html`.
pub struct ZoneCard {
    pub zone: Zone,
    pub sparkline: Sparkline,
    pub trend: Option<&'static str>,
    /// Whether it is outside its alert range.
    pub is_beyond_limits: bool,
}

/// A card for every zone except the tills.
pub async fn cards(
    conn: &mut Connection,
    state: &AppState,
    now: Timestamp,
) -> Result<Vec<ZoneCard>> {
    let policy = state.policies.default_policy();
    let recently = Period::between(Some(now - SPARKLINE_PERIOD), None);
    let mut cards = Vec::new();
    for zone in zones::list(conn).await?.into_iter().filter(|z| z.presence != Presence::Till) {
        let evidence = evidence::of_zone(conn, zone.id).await?;
        let timeline = timelines::load(conn, &evidence, policy, recently).await?;
        let chart = Chart::replay(&evidence, policy, &timeline, now, recently, 96);
        let range = state.alerts.range(&zone.name);
        cards.push(ZoneCard {
            sparkline: Sparkline::new(&chart),
            trend: trend(&chart),
            is_beyond_limits: zone.celsius.is_some_and(|celsius| range.is_outside(celsius)),
            zone,
        });
    }
    Ok(cards)
}

fn trend(chart: &Chart) -> Option<&'static str> {
    let last = chart.buckets.last()?;
    let earlier = chart.buckets.iter().rfind(|bucket| last.to - bucket.to >= TREND_PERIOD)?;
    Some(match last.max.celsius() - earlier.max.celsius() {
        change if change >= MIN_TREND_CELSIUS => "↗ Warming",
        change if change <= -MIN_TREND_CELSIUS => "↘ Cooling",
        _ => "→ Steady",
    })
}

#[derive(Template)]
#[template(path = "pages/zones.html")]
struct ZonesPage {
    ui: Ui,
    cards: Vec<ZoneCard>,
}

pub async fn list(_: RequireStaff, ui: Ui, State(state): State<AppState>) -> Rendered {
    let cards = cards(&mut *state.db.acquire().await?, &state, ui.now).await?;
    render(ZonesPage { ui, cards })
}

#[derive(Deserialize)]
pub struct ExcursionQuery {
    /// Any moment of the excursion to look at, or the moment at which it raised an alert.
    excursion: Option<Timestamp>,
}

#[derive(Template)]
#[template(path = "pages/zone.html")]
struct ZonePage {
    ui: Ui,
    zone: Zone,
    range: AlertRange,
    figure: InteractiveChart,
    sensors: Vec<Sensor>,
    /// The latest excursions in the period that was asked for, newest first. There is one more than is
    /// shown if there are earlier ones.
    excursions: Vec<PlotExcursion>,
    chosen: Option<PlotExcursion>,
    /// When the listed bottles were here. `None` for at any time.
    during: Option<Period>,
    listing: BottleListing,
    verdicts: [(Verdict, i64); 4],
    sold: i64,
}

pub async fn show(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Path(name): Path<Name>,
    Query(zoom): Query<ZoomQuery>,
    Query(query): Query<ExcursionQuery>,
    Query(page): Query<PageNumber>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let zone = zones::get(conn, &name).await?;
    let evidence = evidence::of_zone(conn, zone.id).await?;
    let policy = state.policies.default_policy();
    let range = state.alerts.range(&name);
    let limits = range.limits();
    let requested = zoom.period(&evidence, ui.now)?;
    let search = ExcursionSearch {
        limits: &limits,
        max_dip: range.max_time_outside,
        within: requested,
        most: MAX_EXCURSIONS_SHOWN + 1,
    };
    let excursions = excursions::latest(conn, &state.assessor, &evidence, search).await?;
    let mut chosen = None;
    if let Some(at) = query.excursion {
        // An alert may open just after its excursion has ended, if what looked like a dip turns out
        // to be the recovery. So a moment shortly after an excursion chooses it too.
        let latest = excursions::begun_by(conn, &state.assessor, &evidence, search, at).await?;
        chosen = latest.filter(|it| at < it.period.to + state.alerts.lookback(&name));
    }

    let subject = Subject::new(&evidence, policy);
    let (during, view) =
        chosen.map_or((requested, requested), |it| (it.period, with_margins(it.period)));
    let Visitors { ids, verdicts, sold } = Visitors::of(conn, zone.id, during).await?;
    render(ZonePage {
        figure: InteractiveChart::load_with_limits(
            conn,
            &ui,
            &state.assessor,
            subject,
            &limits,
            view,
        )
        .await?,
        sensors: sensors::list(conn, Some(&evidence), Limit::default(), None).await?.items,
        during: during.overlap(Period::through(ui.now)).filter(|_| during != Period::ALWAYS),
        listing: BottleListing::of(conn, &ids, page).await?,
        ui,
        zone,
        range,
        sold,
        excursions,
        chosen,
        verdicts,
    })
}
