//! The page that lists the audit trail, with each change's details in plain words.

use askama::Template;
use axum::extract::State;
use serde_json::Value;

use crate::api::AppState;
use crate::api::auth::RequireStaff;
use crate::api::extract::{Paging, Query};
use crate::store::Page;
use crate::store::audit::{self, AuditEntry};
use crate::web::ui::Ui;
use crate::web::{Rendered, render};

/// A longer list is cut short here. The API has all of it.
const MAX_ITEMS_SHOWN: usize = 3;

#[derive(Template)]
#[template(path = "pages/audit.html")]
struct AuditPage {
    ui: Ui,
    entries: Page<AuditEntry>,
}

pub async fn list(
    _: RequireStaff,
    ui: Ui,
    State(state): State<AppState>,
    Query(paging): Query<Paging>,
) -> Rendered {
    let entries = audit::list(&mut *state.db.acquire().await?, paging.limit, paging.cursor).await?;
    render(AuditPage { ui, entries })
}

/// Any JSON as a line of plain words, so that a new kind of change needs no code here.
fn in_words(ui: &Ui, value: &Value) -> String {
    match value {
        Value::String(text) => text.parse().map_or_else(|_| text.clone(), |at| ui.time(&at)),
        Value::Array(items) => {
            let mut words: Vec<_> =
                items.iter().take(MAX_ITEMS_SHOWN).map(|item| in_words(ui, item)).collect();
            if items.len() > MAX_ITEMS_SHOWN {
                words.push(format!("and {} more", items.len() - MAX_ITEMS_SHOWN));
            }
            words.join(", ")
        }
        Value::Object(fields) => {
            let field = |(name, value): (&String, &Value)| match in_words(ui, value) {
                words if words.is_empty() => None,
                words if value.is_object() => Some(format!("{name} ({words})")),
                words => Some(format!("{}: {words}", name.replace('_', " "))),
            };
            fields.iter().filter_map(field).collect::<Vec<_>>().join(" · ")
        }
        Value::Null => String::new(),
        Value::Bool(_) | Value::Number(_) => value.to_string(),
    }
}
