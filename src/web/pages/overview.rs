//! The first page: what needs attention, then how the cellar is doing.

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};

use super::alerts;
use super::zones::{self, Card};
use crate::api::{AppState, Result};
use crate::domain::alerts::AlertKind;
use crate::domain::exposure::Verdict;
use crate::domain::reader_status::ReaderState;
use crate::store::Connection;
use crate::store::bottles::BottleFilter;
use crate::store::counts::{self, Totals};
use crate::store::readers::{self, Reader};
use crate::web::badge::{Badged, Tone};
use crate::web::render;
use crate::web::ui::Ui;

#[derive(Template)]
#[template(path = "pages/overview.html")]
struct OverviewPage {
    ui: Ui,
    concerns: Vec<Concern>,
    /// With the word for each in an address.
    verdicts: [(Verdict, &'static str, i64); 4],
    in_stock: i64,
    cards: Vec<Card>,
    readers: Vec<Reader>,
}

struct Concern {
    tone: Tone,
    text: String,
    advice: String,
    link: String,
}

pub async fn show(ui: Ui, State(state): State<AppState>) -> Result<Response> {
    if !ui.is_staff() {
        return Ok(Redirect::to("/till").into_response());
    }
    let conn = &mut *state.db.acquire().await?;
    let totals @ Totals { ok, unknown, watch, exposed, .. } = counts::totals(conn).await?;
    let readers = readers::all(conn).await?;
    let mut concerns = alert_concerns(conn).await?;
    concerns.extend(readers.iter().filter_map(reader_concern));
    concerns.extend(stock_concerns(conn, &ui, totals).await?);
    concerns.sort_by_key(|concern| std::cmp::Reverse(concern.tone));
    let page = OverviewPage {
        concerns,
        verdicts: [
            (Verdict::Ok, "ok", ok),
            (Verdict::Unknown, "unknown", unknown),
            (Verdict::Watch, "watch", watch),
            (Verdict::Exposed, "exposed", exposed),
        ],
        in_stock: ok + unknown + watch + exposed,
        cards: zones::cards(conn, &state, ui.now).await?,
        readers,
        ui,
    };
    Ok(render(page)?.into_response())
}

/// Other kinds of alert tell what the readers and the stock show for themselves, and sooner.
async fn alert_concerns(conn: &mut Connection) -> Result<Vec<Concern>> {
    let kinds = [
        AlertKind::Temperature,
        AlertKind::SilentSensor,
        AlertKind::VoidedSensor,
        AlertKind::FaultySensor,
        AlertKind::SaleChanged,
    ];
    let active = alerts::active(conn).await?.into_iter();
    let concerns = active.filter(|alert| kinds.contains(&alert.kind)).map(|alert| Concern {
        tone: alerts::tone(&alert),
        text: alert.kind.title().to_owned(),
        advice: alert.message,
        link: format!("/alerts/{}", alert.id),
    });
    Ok(concerns.collect())
}

fn reader_concern(reader: &Reader) -> Option<Concern> {
    (reader.status.state == ReaderState::Offline).then(|| Concern {
        tone: Tone::Bad,
        text: format!("Reader {} is offline", reader.name),
        advice: reader.status.error.clone().unwrap_or_default(),
        link: "#readers".into(),
    })
}

async fn stock_concerns(conn: &mut Connection, ui: &Ui, totals: Totals) -> Result<Vec<Concern>> {
    let Totals { unknown, watch, exposed, missing, without_wine: unnamed, .. } = totals;
    let troubled =
        BottleFilter { has_tag_trouble: true, is_in_stock: true, ..BottleFilter::default() };
    let troubled = counts::count(conn, &troubled).await?;
    let concern = |count: i64, tone, what: &str, advice: &str, query: &str| {
        (count > 0).then(|| Concern {
            tone,
            text: format!("{} {what}", ui.count(count, "bottle")),
            advice: advice.to_owned(),
            link: format!("/bottles?{query}"),
        })
    };
    let concerns = [
        concern(exposed, Tone::Bad, "exposed", "The till holds these.", "verdict=exposed"),
        concern(watch, Tone::Warning, "to watch", "They may have suffered.", "verdict=watch"),
        concern(missing, Tone::Warning, "missing", "No reader hears them.", "show=missing"),
        concern(troubled, Tone::Warning, "with stopper trouble", "Check the tags.", "show=trouble"),
        concern(unknown, Tone::Doubt, "unknown", "Too little was measured.", "verdict=unknown"),
        concern(unnamed, Tone::Doubt, "with no wine", "Say what is in them.", "show=unnamed"),
    ];
    Ok(concerns.into_iter().flatten().collect())
}
