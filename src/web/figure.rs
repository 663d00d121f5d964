//! A temperature chart that can be zoomed, and read by hover, touch or keyboard. It wraps a
//! [`Plot`] with the data that `assets/chart.js` needs.

use askama::Template;
use askama::filters::HtmlSafe;
use serde::Deserialize;
use serde_json::json;

use super::ui::Ui;
use crate::api::{Result, extract};
use crate::app::assessor::Assessor;
use crate::domain::exposure::{Bucket, Chart, ChartGap, Evidence, Policy, TemperatureLimit};
use crate::domain::summaries::Subject;
use crate::domain::units::{Period, Seconds, Timestamp};
use crate::formats::plot::{Plot, source_name};
use crate::store::Connection;

/// About one bucket for every three pixels on a desktop.
const MAX_BUCKETS: u32 = 360;
/// Each button's length in days, and its label.
const PERIOD_BUTTONS: [(u16, &str); 4] = [(1, "Day"), (7, "Week"), (30, "Month"), (365, "Year")];

/// The part of a history that the address asks for. All of it by default.
#[derive(Debug, Clone, Copy, Deserialize)]
pub struct ZoomQuery {
    /// Shows only this many days, counted back from the end of the history.
    days: Option<u16>,
    from: Option<Timestamp>,
    to: Option<Timestamp>,
}

impl ZoomQuery {
    pub fn period(self, evidence: &Evidence, now: Timestamp) -> Result<Period> {
        let start_of_last_days =
            self.days.map(|days| evidence.end(now) - Seconds::days(days.into()));
        extract::period(self.from.or(start_of_last_days), self.to)
    }
}

/// `period` with enough time on each side to see how it began and ended.
pub fn with_margins(period: Period) -> Period {
    let margin = Seconds(period.length().0 / 2).max(Seconds::hours(3));
    Period { from: period.from - margin, to: period.to + margin }
}

fn limits(policy: &Policy) -> Vec<TemperatureLimit> {
    policy.rules.iter().map(|rule| rule.limit).collect()
}

#[derive(Template)]
#[template(path = "parts/figure.html")]
pub struct InteractiveChart {
    plot: Plot,
    period: Period,
    /// JSON for the script: where each bucket and gap is, and what to say about it.
    readings: String,
    is_blank: bool,
    /// The address's `days` parameter. `None` leaves out the buttons that zoom.
    days: Option<String>,
    is_whole: bool,
}

impl HtmlSafe for InteractiveChart {}

impl InteractiveChart {
    pub async fn load(
        conn: &mut Connection,
        ui: &Ui,
        assessor: &Assessor,
        subject: Subject<'_>,
        view: Period,
    ) -> Result<Self> {
        Self::load_with_limits(conn, ui, assessor, subject, &limits(subject.policy().0), view).await
    }

    /// Draws `limits` in place of the policy's, which still says what counts as a gap.
    pub async fn load_with_limits(
        conn: &mut Connection,
        ui: &Ui,
        assessor: &Assessor,
        subject: Subject<'_>,
        limits: &[TemperatureLimit],
        view: Period,
    ) -> Result<Self> {
        let chart = assessor.chart(conn, subject, view, MAX_BUCKETS).await?;
        let days = Some(ui.param("days"));
        let is_whole = view == Period::ALWAYS;
        Ok(Self { days, is_whole, ..Self::with_limits(ui, &chart, limits) })
    }

    pub fn new(ui: &Ui, chart: &Chart, policy: &Policy) -> Self {
        Self::with_limits(ui, chart, &limits(policy))
    }

    fn with_limits(ui: &Ui, chart: &Chart, limits: &[TemperatureLimit]) -> Self {
        let plot = Plot::new(chart, limits, &ui.wording);
        let reading = |bucket: &Bucket| {
            let (x, y) = plot.position(bucket);
            let mut note = source_name(bucket.source).to_owned();
            if bucket.suspect {
                note += ", may apply";
            }
            if bucket.min != bucket.max {
                note += &format!(", {} to {}", ui.degrees(&bucket.min), ui.degrees(&bucket.max));
            }
            json!({"x": x, "y": y, "lines": [ui.degrees(&bucket.mean), ui.time(&bucket.from), note]})
        };
        let gap = |&ChartGap { from, to, vouched }: &ChartGap| {
            let what = if vouched { "Vouched for" } else { "Not watched" };
            let lines = [what.to_owned(), ui.span(&Period { from, to }), (to - from).to_string()];
            json!({"from": from.unix(), "to": to.unix(), "lines": lines})
        };
        let readings = json!({
            "buckets": chart.buckets.iter().map(reading).collect::<Vec<_>>(),
            "gaps": chart.gaps.iter().map(gap).collect::<Vec<_>>(),
        });
        Self {
            period: Period { from: chart.from, to: chart.to },
            readings: readings.to_string(),
            is_blank: chart.buckets.is_empty(),
            days: None,
            is_whole: true,
            plot,
        }
    }
}
