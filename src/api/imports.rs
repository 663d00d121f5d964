//! Routes that import a logger's file or a list of wines or bottles, list imports, and undo one.

use axum::extract::{Request, State};
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::json;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::auth::RequireStaff;
use super::extract::{Json, Paging, Path, Query, period, read_body};
use super::{AppState, Problem, Result, Routes, SharedState};
use crate::app;
use crate::app::imports::{
    Error, Importer, ListOptions, ListReport, TemperatureOptions, TemperatureReport,
};
use crate::domain::imports::ImportKind;
use crate::domain::units::{ImportId, Remark, json_schema};
use crate::formats::{MAX_FILE_BYTES, Refusal};
use crate::store::Page;
use crate::store::imports::{self, Import};

/// A body that is a file. A generated client sends bytes only if the schema has this format.
enum File {}

json_schema!(File, json!({"type": "string", "format": "binary"}));

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(import_temperatures))
        .routes(routes!(import_wines))
        .routes(routes!(import_bottles))
        .routes(routes!(list_imports))
        .routes(routes!(get_import, undo_import))
}

impl SharedState {
    pub fn importer<'a>(&'a self, actor: &'a str) -> Importer<'a> {
        Importer { db: &self.db, policies: &self.policies, actor }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let refused = Self::new(StatusCode::UNPROCESSABLE_ENTITY, &error);
        match error {
            Error::Parameter { name, cause } => Self::invalid(name, cause),
            Error::Store(error) => error.into(),
            Error::File(Refusal::TooLarge | Refusal::TooMany { .. }) => {
                Self::new(StatusCode::PAYLOAD_TOO_LARGE, refused.detail)
            }
            Error::File(Refusal::Ambiguous(question) | Refusal::Unrecognised(question)) => {
                refused.with("field", question.parameter).with("question", json!(question))
            }
            Error::File(Refusal::Line { line, .. }) => refused.with("line", line),
            Error::File(Refusal::Lines(bad)) => {
                refused.with("line", bad.lines[0].line).with("lines", json!(bad.lines))
            }
            Error::File(Refusal::NoTable(_) | Refusal::File(_)) => refused,
        }
    }
}

/// Import a logger's file
///
/// Text or a workbook from any logger, for one of `bottle`, `lot` and `zone`; a dry run needs none.
/// All or nothing, and the same data is stored once. If the file leaves something open, the 422 has
/// a `question` with the `parameter` to give and its `choices`.
#[utoipa::path(post, path = "/imports/temperatures", tag = "imports", params(TemperatureOptions),
    request_body(content = inline(File), content_type = "application/octet-stream"),
    responses((status = 200, description = "What was read", body = TemperatureReport)))]
async fn import_temperatures(
    staff: RequireStaff,
    State(state): State<AppState>,
    Query(options): Query<TemperatureOptions>,
    request: Request,
) -> Result<Json<TemperatureReport>> {
    let file = read_body(request, MAX_FILE_BYTES).await?;
    options.target()?;
    period(options.from, options.to)?;
    let importer = state.importer(&staff.name);
    let log = options.read(&file, &state.wording.zone, importer.saved_mappings().await?).await?;
    drop(file);
    Ok(Json(options.store(log, importer).await?))
}

/// Import a list of wines
///
/// From CellarTracker, Vivino or a spreadsheet. It makes the wines, and sets their expected stock.
#[utoipa::path(post, path = "/imports/wines", tag = "imports", params(ListOptions),
    request_body(content = inline(File), content_type = "application/octet-stream"),
    responses((status = 200, description = "What was read", body = ListReport)))]
async fn import_wines(
    staff: RequireStaff,
    State(state): State<AppState>,
    Query(options): Query<ListOptions>,
    request: Request,
) -> Result<Json<ListReport>> {
    import_list(ImportKind::Wines, &state, &staff.name, options, request).await
}

/// Import a list of bottles
///
/// The same as a list of wines, but a row with an EPC makes that bottle and gives it its wine.
#[utoipa::path(post, path = "/imports/bottles", tag = "imports", params(ListOptions),
    request_body(content = inline(File), content_type = "application/octet-stream"),
    responses((status = 200, description = "What was read", body = ListReport)))]
async fn import_bottles(
    staff: RequireStaff,
    State(state): State<AppState>,
    Query(options): Query<ListOptions>,
    request: Request,
) -> Result<Json<ListReport>> {
    import_list(ImportKind::Bottles, &state, &staff.name, options, request).await
}

async fn import_list(
    kind: ImportKind,
    state: &AppState,
    actor: &str,
    options: ListOptions,
    request: Request,
) -> Result<Json<ListReport>> {
    let file = read_body(request, MAX_FILE_BYTES).await?;
    let importer = state.importer(actor);
    let list = options.read(&file, &state.wording.zone, importer.saved_mappings().await?).await?;
    drop(file);
    Ok(Json(options.store(kind, list, importer).await?))
}

/// List the imports
///
/// Newest first. Their reports leave out `skipped`.
#[utoipa::path(get, path = "/imports", tag = "imports", params(Paging),
    responses((status = 200, description = "A page of imports", body = Page<Import>)))]
async fn list_imports(
    _: RequireStaff,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Import>>> {
    Ok(Json(imports::list(&mut *state.db.acquire().await?, paging.limit, paging.cursor).await?))
}

/// Get an import
#[utoipa::path(get, path = "/imports/{id}", tag = "imports", params(("id" = ImportId, Path)),
    responses((status = 200, description = "The import", body = Import)))]
async fn get_import(
    _: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<i64>,
) -> Result<Json<Import>> {
    Ok(Json(imports::get(&mut *state.db.acquire().await?, ImportId(id)).await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct UndoQuery {
    /// Shown to buyers, if the file showed harm to their bottles.
    reason: Option<Remark>,
}

/// Undo an import
///
/// Verdicts and expected stock become what they would be without it. It stays in the list.
#[utoipa::path(delete, path = "/imports/{id}", tag = "imports", params(("id" = ImportId, Path), UndoQuery),
    responses((status = 200, description = "The import as it now is", body = Import)))]
async fn undo_import(
    staff: RequireStaff,
    State(state): State<AppState>,
    Path(id): Path<i64>,
    Query(UndoQuery { reason }): Query<UndoQuery>,
) -> Result<Json<Import>> {
    Ok(Json(app::imports::undo(&state.db, ImportId(id), &staff.name, reason.as_deref()).await?))
}
