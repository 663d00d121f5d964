//! The page of one bottle: its verdict, the evidence for it, and what staff may correct.

use std::cmp::Reverse;

use askama::Template;
use axum::extract::State;

use crate::api::AppState;
use crate::api::auth::RequireCheckout;
use crate::api::extract::{BottleInPath, Query};
use crate::domain::bottles::BottleStatus;
use crate::domain::corrections::CorrectionKind;
use crate::domain::evidence::AmendmentKind;
use crate::domain::exposure::{Evidence, Judgement, Reason, ReasonKind, RuleUse};
use crate::domain::units::{Period, Seconds, Temperature, Timestamp};
use crate::store::Limit;
use crate::store::amendments::{self, Amendment};
use crate::store::bottles::{self, Bottle};
use crate::store::corrections::{self, Correction};
use crate::store::sensors::{self, Sensor};
use crate::store::stays::{self, ListedStay};
use crate::web::badge::ToBadge;
use crate::web::figure::{InteractiveChart, ZoomQuery, with_margins};
use crate::web::place_names::PlaceNames;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

#[derive(Template)]
#[template(path = "pages/bottle.html")]
struct BottlePage {
    ui: Ui,
    bottle: Bottle,
    judgement: Judgement,
    figure: InteractiveChart,
    movements: Vec<MovementRow>,
    corrections: Vec<Correction>,
    amendments: Vec<Amendment>,
    sensors: Vec<Sensor>,
    places: PlaceNames,
}

pub async fn show(
    _: RequireCheckout,
    ui: Ui,
    State(state): State<AppState>,
    Query(zoom): Query<ZoomQuery>,
    BottleInPath(id): BottleInPath,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let assessment = state.assessor.of_bottle(conn, id, None).await?;
    let evidence = &assessment.bottle.evidence;
    let subject = assessment.bottle.subject(&state.policies);
    let view = zoom.period(evidence, ui.now)?;
    let mut page = BottlePage {
        bottle: bottles::get(conn, id).await?,
        judgement: assessment.judge(&state.policies, &state.wording),
        figure: InteractiveChart::load(conn, &ui, &state.assessor, subject, view).await?,
        movements: movements(stays::list(conn, id).await?, evidence),
        corrections: Vec::new(),
        amendments: Vec::new(),
        sensors: Vec::new(),
        places: PlaceNames::load(conn, &ui).await?,
        ui,
    };
    if page.ui.is_staff() {
        let limit = Limit::default();
        page.corrections = corrections::list(conn, Some((id, evidence)), limit, None).await?.items;
        page.amendments = amendments::list(conn, id).await?;
        page.sensors = sensors::list(conn, Some(evidence), limit, None).await?.items;
    }
    render(page)
}

impl BottlePage {
    /// The verdict's reasons, except for vouches, which are shown among the disclosures.
    fn findings(&self) -> Vec<&Reason> {
        self.judgement.reasons.iter().filter(|reason| reason.kind != ReasonKind::Vouched).collect()
    }

    /// The rules, with the one whose allowance is most used first.
    fn rules(&self) -> Vec<&RuleUse> {
        let mut rules: Vec<_> = self.judgement.rules.iter().collect();
        rules.sort_by_key(|rule| Reverse(rule.possible_seconds.0 * 1000 / rule.limit_seconds.0));
        rules
    }

    /// Such as `2 h, or possibly 5 h (limit 3 h)`.
    fn allowance(&self, rule: &RuleUse) -> String {
        let RuleUse { seconds, possible_seconds, limit_seconds, .. } = *rule;
        let used = match (seconds, possible_seconds) {
            (_, Seconds::ZERO) => "never".to_owned(),
            (Seconds::ZERO, possible) => format!("possibly {possible}"),
            // Times are shown rounded, so two that differ may read the same.
            (certain, possible) if certain.to_string() == possible.to_string() => {
                certain.to_string()
            }
            (certain, possible) => format!("{certain}, or possibly {possible}"),
        };
        format!("{used} (limit {limit_seconds})")
    }

    fn ageing_label(&self) -> String {
        format!("Aged, against {}", self.ui.wording.scale.show(Temperature::CELLAR))
    }

    /// How its wine has aged, against wine at the classic cellar temperature.
    fn ageing(&self) -> String {
        let days = self.judgement.history.extra_ageing_days.round();
        let amount = self.ui.count(days.abs() as i64, "day");
        match days {
            0.5.. => format!("about {amount} more"),
            ..-0.5 => format!("about {amount} less"),
            _ => "the same".to_owned(),
        }
    }

    /// The percentage of a bar that `used` fills. Any use at all fills at least 1%.
    fn percent(&self, used: &Seconds, limit: &Seconds) -> i64 {
        (used.0 * 100 / limit.0).clamp(used.0.min(1), 100)
    }

    /// The part of the chart that shows a reason.
    fn chart_period_of(&self, reason: &Reason) -> Option<Period> {
        Some(with_margins(Period { from: reason.from?, to: reason.to? }))
    }
}

/// A stay, a journey in a lot, or a time out of stock.
struct MovementRow {
    /// The section that has a page for it, such as `zones`.
    section: Option<&'static str>,
    name: String,
    from: Option<Timestamp>,
    /// `None` while it lasts.
    to: Option<Timestamp>,
}

/// The bottle's stays, lots and times out of stock in one list, newest first.
fn movements(stays: Vec<ListedStay>, evidence: &Evidence) -> Vec<MovementRow> {
    let during = |section, name: &str, Period { from, to }| MovementRow {
        section,
        name: name.to_owned(),
        from: (from > Timestamp::MIN).then_some(from),
        to: (to < Timestamp::MAX).then_some(to),
    };
    let stays = stays.into_iter().map(|stay| MovementRow {
        section: Some("zones"),
        name: stay.zone,
        from: Some(stay.from),
        to: stay.to.filter(|_| !stay.is_current),
    });
    let lots = evidence.lots.iter().map(|(name, span)| during(Some("lots"), name, *span));
    let absences = evidence.absences.iter().map(|period| during(None, "Out of our stock", *period));
    let mut all: Vec<_> = stays.chain(lots).chain(absences).collect();
    all.sort_by(|a, b| (b.from, &b.name).cmp(&(a.from, &a.name)));
    all
}
