//! The OpenAPI document, which is made from the routes themselves, and the page that shows it.

use axum::Router;
use utoipa::openapi::security::{HttpAuthScheme, HttpBuilder, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::{AppState, Problem, problem};
use crate::domain::bottles::{BottleRef, BottleStatus};
use crate::store::{Cursor, Limit};

/// The part of the document that does not come from the routes. It lists the schemas that only
/// parameters use, because utoipa does not collect those by itself.
#[derive(utoipa::OpenApi)]
#[openapi(
    info(
        title = "Corkwatch",
        description = "Was this bottle kept well? Times are RFC 3339, and errors are RFC 9457 problem documents."
    ),
    components(schemas(Problem, BottleRef, BottleStatus, Cursor, Limit))
)]
struct BaseDocument;

pub fn routes(paths: OpenApi) -> Router<AppState> {
    let page = SwaggerUi::new("/docs").url("/openapi.json", document(paths));
    page.config(Config::default().validator_url("none")).into()
}

fn document(paths: OpenApi) -> OpenApi {
    let mut document = <BaseDocument as utoipa::OpenApi>::openapi().merge_from(paths);
    document.info.contact = None;
    let bearer = HttpBuilder::new()
        .scheme(HttpAuthScheme::Bearer)
        .description(Some("From `corkwatch key create`"));
    document
        .components
        .get_or_insert_default()
        .add_security_scheme("key", SecurityScheme::Http(bearer.build()));
    let failure = ResponseBuilder::new()
        .description("What went wrong")
        .content(problem::MEDIA_TYPE, Content::new(Some(Ref::from_schema_name("Problem"))))
        .build();
    for (path, item) in &mut document.paths.paths {
        for operation in
            [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete]
                .into_iter()
                .flatten()
        {
            operation.responses.responses.insert("default".into(), failure.clone().into());
            if path.starts_with("/api/") || path == "/metrics" {
                operation.security = Some(vec![SecurityRequirement::new("key", [""; 0])]);
            }
        }
    }
    document
}

#[cfg(test)]
mod tests {
    use std::{env, fs};

    use super::*;
    use crate::api::{documented_routes, v1_routes};

    const SNAPSHOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/openapi.json");

    /// The snapshot makes every change to the API show in a diff.
    #[test]
    fn the_snapshot_matches_the_routes() {
        let document = document(documented_routes(v1_routes()).into_openapi());
        let mut document = serde_json::to_value(document).unwrap();
        document.sort_all_objects();
        let current = format!("{document:#}\n");
        if env::var_os("UPDATE_SNAPSHOTS").is_some_and(|value| value == "1") {
            fs::write(SNAPSHOT, &current).unwrap();
        }
        let saved = fs::read_to_string(SNAPSHOT).unwrap_or_default();
        let equal_lines = saved.lines().zip(current.lines()).take_while(|(a, b)| a == b).count();
        assert!(
            saved.lines().eq(current.lines()),
            "docs/openapi.json differs from the routes at line {}. If the change is intended, run \
             `UPDATE_SNAPSHOTS=1 cargo test --lib openapi` and commit the file.",
            equal_lines + 1
        );
    }
}
