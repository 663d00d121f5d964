//! The import page: it previews a file before importing it, and lists earlier imports to undo.

use askama::Template;
use axum::extract::State;
use serde::Deserialize;

use crate::api::AppState;
use crate::api::auth::RequireStaff;
use crate::api::extract::{Json, Query};
use crate::domain::exposure::Chart;
use crate::domain::imports::ImportKind;
use crate::domain::units::{Sample, Temperature, Timestamp};
use crate::domain::wine::WineFacts;
use crate::formats::{inventory, logger};
use crate::store::imports::{self, Import};
use crate::store::{Cursor, Limit, Page};
use crate::web::figure::InteractiveChart;
use crate::web::place_names::PlaceNames;
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

const MAX_SKIPPED_ROWS_SHOWN: usize = 10;
const FIELD_LABELS: [(&str, &str); 21] = [
    ("time", "Date or time"),
    ("temperature", "Temperature"),
    ("series", "Name of the sensor"),
    ("unit", "Unit"),
    ("name", "Name of the wine"),
    ("detail", "Tells namesakes apart"),
    ("producer", "Producer"),
    ("vintage", "Vintage"),
    ("style", "Style"),
    ("size", "Bottle size"),
    ("quantity", "Number of bottles"),
    ("cases", "Number of whole cases"),
    ("pack", "Bottles in a case"),
    ("location", "Zone"),
    ("epc", "Stopper’s EPC"),
    ("gtin", "GTIN or EAN"),
    ("barcode", "Barcode, if it is a GTIN"),
    ("policy", "Policy"),
    ("status", "Status"),
    ("consumed", "Consumed"),
    ("delivered", "Delivered"),
];

/// What the API answers to any kind of import.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Report {
    readings: u64,
    first: Option<Sample>,
    last: Option<Sample>,
    min_celsius: Option<Temperature>,
    max_celsius: Option<Temperature>,
    chart: Option<Chart>,
    rows: u64,
    bottles: u64,
    new_wines: u64,
    new_bottles: u64,
    assumptions: Vec<String>,
    skipped: Vec<Skipped>,
    skipped_rows: u64,
    encoding: Option<String>,
    columns: Vec<Column>,
    series: Vec<Series>,
    first_rows: Vec<Row>,
}

#[derive(Deserialize)]
struct Column {
    number: usize,
    heading: String,
    field: Option<String>,
    values: Vec<String>,
}

#[derive(Deserialize)]
struct Series {
    number: usize,
    name: String,
    included: bool,
    values: u64,
    lowest: f64,
    highest: f64,
}

/// A row of a log or of a list.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Row {
    line: u32,
    series: String,
    at: Option<Timestamp>,
    celsius: Option<Temperature>,
    wine: Option<WineFacts>,
    epc: Option<String>,
    location: Option<String>,
    bottles: u32,
}

#[derive(Deserialize)]
struct Skipped {
    line: u32,
    reason: String,
}

#[derive(Deserialize)]
pub struct CursorQuery {
    cursor: Option<Cursor>,
}

#[derive(Template)]
#[template(path = "pages/import.html")]
struct ImportPage {
    ui: Ui,
    places: PlaceNames,
    imports: Page<Import>,
}

impl ImportPage {
    fn report(&self, import: &Import) -> Report {
        Report::deserialize(&import.report).unwrap_or_default()
    }
}

pub async fn show(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Query(query): Query<CursorQuery>,
) -> Rendered {
    let conn = &mut *state.db.acquire().await?;
    let imports = imports::list(conn, Limit::default(), query.cursor).await?;
    render(ImportPage { places: PlaceNames::load(conn, &ui).await?, ui, imports })
}

#[derive(Template)]
#[template(path = "parts/preview.html")]
struct Preview {
    ui: Ui,
    report: Report,
    figure: Option<InteractiveChart>,
}

impl Preview {
    /// The fields that a column can be given, each with its name in the API and on the page.
    fn fields(&self) -> Vec<(&'static str, &'static str)> {
        let names: Vec<_> = match self.report.first {
            Some(_) => logger::field_names().collect(),
            None => inventory::field_names().collect(),
        };
        let label =
            |name| FIELD_LABELS.iter().find(|(known, _)| *known == name).map_or(name, |it| it.1);
        names.into_iter().map(|name| (name, label(name))).collect()
    }

    fn has_named_series(&self) -> bool {
        self.report.series.iter().any(|series| !series.name.is_empty())
    }

    fn ignored_columns(&self) -> usize {
        self.report.columns.iter().filter(|column| column.field.is_none()).count()
    }
}

/// Draws the answer to a dry run, for the script to put into the page.
pub async fn preview(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Json(report): Json<Report>,
) -> Rendered {
    let policy = state.policies.default_policy();
    let figure = report.chart.as_ref().map(|chart| InteractiveChart::new(&ui, chart, policy));
    render(Preview { ui, report, figure })
}
