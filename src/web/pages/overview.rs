//! The home page: what needs attention, then the verdicts, zones and readers at a glance.

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};

use super::alerts;
use super::zones::{self, ZoneCard};
use crate::api::{AppState, Result};
use crate::domain::alerts::AlertKind;
use crate::domain::exposure::Verdict;
use crate::domain::reader_status::ReaderState;
use crate::store::Connection;
use crate::store::alerts::outbox::{self, Undelivered};
use crate::store::bottles::BottleFilter;
use crate::store::counts::{self, Totals};
use crate::store::readers::{self, Reader};
use crate::web::badge::{ToBadge, Tone};
use crate::web::render;
use crate::web::ui::Ui;

#[derive(Template)]
#[template(path = "pages/overview.html")]
struct OverviewPage {
    ui: Ui,
    attention_items: Vec<AttentionItem>,
    /// Each verdict, its value in a query string, and how many bottles have it.
    verdicts: [(Verdict, &'static str, i64); 4],
    in_stock: i64,
    cards: Vec<ZoneCard>,
    readers: Vec<Reader>,
}

struct AttentionItem {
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
    let mut attention_items = alert_items(conn).await?;
    attention_items.extend(readers.iter().filter_map(reader_item));
    attention_items
        .extend(outbox::undelivered(conn).await?.iter().map(|it| undelivered_item(it, &ui)));
    attention_items.extend(stock_items(conn, &ui, totals).await?);
    attention_items.sort_by_key(|item| std::cmp::Reverse(item.tone));
    let page = OverviewPage {
        attention_items,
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

/// Only some kinds of alert are listed. The others repeat what the readers' states and the stock
/// counts show sooner.
async fn alert_items(conn: &mut Connection) -> Result<Vec<AttentionItem>> {
    let kinds = [
        AlertKind::Temperature,
        AlertKind::SilentSensor,
        AlertKind::VoidedSensor,
        AlertKind::FaultySensor,
        AlertKind::SaleChanged,
    ];
    let active = alerts::active(conn).await?.into_iter();
    let attention_items =
        active.filter(|alert| kinds.contains(&alert.kind)).map(|alert| AttentionItem {
            tone: alerts::tone(&alert),
            text: alert.kind.title().to_owned(),
            advice: alert.message,
            link: format!("/alerts/{}", alert.id),
        });
    Ok(attention_items.collect())
}

fn undelivered_item(undelivered: &Undelivered, ui: &Ui) -> AttentionItem {
    let Undelivered { destination_name, is_given_up, messages, alert, cause } = undelivered;
    let (tone, outlook) = match is_given_up {
        true => (Tone::Bad, "Corkwatch has stopped trying."),
        false => (Tone::Warning, "Corkwatch will try again."),
    };
    AttentionItem {
        tone,
        text: format!(
            "{} not delivered to {destination_name}",
            ui.count(*messages, "alert message")
        ),
        advice: format!("{outlook} The last failure: {cause}"),
        link: format!("/alerts/{alert}"),
    }
}

fn reader_item(reader: &Reader) -> Option<AttentionItem> {
    (reader.status.state == ReaderState::Offline).then(|| AttentionItem {
        tone: Tone::Bad,
        text: format!("Reader {} is offline", reader.name),
        advice: reader.status.error.clone().unwrap_or_default(),
        link: "#readers".into(),
    })
}

async fn stock_items(conn: &mut Connection, ui: &Ui, totals: Totals) -> Result<Vec<AttentionItem>> {
    let Totals { unknown, watch, exposed, missing, without_wine: unnamed, .. } = totals;
    let troubled =
        BottleFilter { has_tag_trouble: true, is_in_stock: true, ..BottleFilter::default() };
    let troubled = counts::count(conn, &troubled).await?;
    let item = |count: i64, tone, what: &str, advice: &str, query: &str| {
        (count > 0).then(|| AttentionItem {
            tone,
            text: format!("{} {what}", ui.count(count, "bottle")),
            advice: advice.to_owned(),
            link: format!("/bottles?{query}"),
        })
    };
    let attention_items = [
        item(exposed, Tone::Bad, "exposed", "The till holds these.", "verdict=exposed"),
        item(watch, Tone::Warning, "to watch", "They may have suffered.", "verdict=watch"),
        item(missing, Tone::Warning, "missing", "No reader hears them.", "show=missing"),
        item(troubled, Tone::Warning, "with stopper trouble", "Check the tags.", "show=trouble"),
        item(unknown, Tone::Doubt, "unknown", "Too little was measured.", "verdict=unknown"),
        item(unnamed, Tone::Doubt, "with no wine", "Say what is in them.", "show=unnamed"),
    ];
    Ok(attention_items.into_iter().flatten().collect())
}
