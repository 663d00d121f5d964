//! Serves the style sheets, scripts and icons. They are built into the binary, because cellars are
//! often offline.

use std::sync::LazyLock;

use axum::Router;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use sha2::{Digest, Sha256};

use crate::api::AppState;

struct Asset {
    path: &'static str,
    media_type: &'static str,
    text: &'static str,
}

macro_rules! assets {
    ($($media_type:literal: $($name:literal),+;)+) => {
        &[$($(Asset {
            path: concat!("/assets/", $name),
            media_type: concat!($media_type, "; charset=utf-8"),
            text: include_str!(concat!("assets/", $name)),
        }),+),+]
    };
}

const ASSETS: &[Asset] = assets! {
    "text/css": "base.css", "parts.css";
    "text/javascript": "main.js", "api.js", "chart.js", "fields.js", "forms.js", "live.js",
        "patch.js", "scanner.js", "selection.js", "import.js", "till.js";
    "image/svg+xml": "logo.svg";
};

/// Changes with any asset, so that a browser never mixes two releases.
static ETAG: LazyLock<String> = LazyLock::new(|| {
    let digest = ASSETS.iter().fold(Sha256::new(), |all, asset| all.chain_update(asset.text));
    format!("\"{}\"", hex::encode(&digest.finalize()[..8]))
});

pub fn routes() -> Router<AppState> {
    ASSETS.iter().fold(Router::new(), |router, asset| {
        router.route(asset.path, get(move |headers: HeaderMap| async move { asset.send(&headers) }))
    })
}

impl Asset {
    fn send(&self, request: &HeaderMap) -> Response {
        let caching = [(header::ETAG, ETAG.as_str()), (header::CACHE_CONTROL, "no-cache")];
        if request.get(header::IF_NONE_MATCH).is_some_and(|known| known == ETAG.as_str()) {
            return (StatusCode::NOT_MODIFIED, caching).into_response();
        }
        (caching, [(header::CONTENT_TYPE, self.media_type)], self.text).into_response()
    }
}
