//! Extractors that read a request's body, query and path. Unlike axum's own, they fail with a
//! [`Problem`] that names the field at fault.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use http_body_util::{BodyExt, LengthLimitError, Limited};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use tokio::task::block_in_place;
use utoipa::IntoParams;

use super::{AppState, Problem, Result};
use crate::domain::bottles::BottleRef;
use crate::domain::units::{BottleId, Period, Timestamp};
use crate::store::{Cursor, Limit, bottles};

const MEGABYTE: usize = 1_000_000;
/// Enough for 50,000 readings, however much white space the JSON has.
const MAX_JSON_BYTES: usize = 32 * MEGABYTE;
/// A longer body takes a millisecond or more to parse, so it is parsed with `block_in_place`, which
/// lets other requests go on meanwhile.
const MAX_INLINE_JSON_BYTES: usize = MEGABYTE / 4;

/// A JSON body, whatever its `Content-Type` says, or a JSON answer.
#[derive(Debug)]
pub struct Json<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Json<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let body = read_body(request, MAX_JSON_BYTES).await?;
        let malformed = |error| {
            Problem::new(StatusCode::BAD_REQUEST, format!("the body is not valid JSON: {error}"))
        };
        let json = body.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(&body);
        // Checking the whole body for UTF-8 once is quicker than checking each string in it.
        let parse = || match str::from_utf8(json) {
            Ok(text) => serde_json::from_str(text),
            Err(_) => serde_json::from_slice(json),
        };
        let failure = match if json.len() > MAX_INLINE_JSON_BYTES {
            block_in_place(parse)
        } else {
            parse()
        } {
            Ok(value) => return Ok(Self(value)),
            Err(failure) => failure,
        };
        // Tracking which field is being parsed is slow, so it is done only to explain a failure.
        let mut json = serde_json::Deserializer::from_slice(json);
        Err(match serde_path_to_error::deserialize::<_, T>(&mut json) {
            Err(error) if error.path().iter().len() == 0 && failure.is_data() => {
                Problem::invalid("body", failure)
            }
            Err(error) if failure.is_data() => Problem::invalid(error.path(), error.inner()),
            _ => malformed(failure),
        })
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        axum::Json(self.0).into_response()
    }
}

/// Reads the whole body, up to `limit` bytes. If `Content-Length` is over the limit, the body is
/// refused without being read.
pub async fn read_body(request: Request, limit: usize) -> Result<Bytes> {
    let too_large = || {
        let detail = format!("the body is larger than the limit of {} MB", limit / MEGABYTE);
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail)
    };
    let content_length = request
        .headers()
        .get(header::CONTENT_LENGTH)
        .and_then(|length| length.to_str().ok()?.parse().ok());
    if content_length > Some(limit) {
        return Err(too_large());
    }
    match Limited::new(request.into_body(), limit).collect().await {
        Ok(body) => Ok(body.to_bytes()),
        Err(error) if error.is::<LengthLimitError>() => Err(too_large()),
        Err(error) => Err(Problem::new(
            StatusCode::BAD_REQUEST,
            format!("the body could not be read: {error}"),
        )),
    }
}

/// Query parameters. An empty one counts as absent, because forms send their blank fields too.
#[derive(Debug)]
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let given = parts.uri.query().unwrap_or_default().split('&');
        let given: Vec<_> = given
            .filter(|pair| pair.split_once('=').is_none_or(|(_, value)| !value.is_empty()))
            .collect();
        let query = given.join("&");
        let query =
            serde_urlencoded::Deserializer::new(url::form_urlencoded::parse(query.as_bytes()));
        serde_path_to_error::deserialize(query).map(Self).map_err(|error| {
            let name = if error.path().iter().len() == 0 {
                "query".into()
            } else {
                error.path().to_string()
            };
            Problem::new(StatusCode::BAD_REQUEST, format!("{name}: {}", error.inner()))
                .with("field", name)
        })
    }
}

/// The value of the route's only path parameter, such as `{id}`.
#[derive(Debug)]
pub struct Path<T>(pub T);

impl<T: std::str::FromStr<Err: std::fmt::Display>, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let bad_request = |detail| Problem::new(StatusCode::BAD_REQUEST, detail);
        let params = axum::extract::RawPathParams::from_request_parts(parts, state).await;
        let params = params.map_err(|rejection| bad_request(rejection.body_text()))?;
        let (name, text) = params.iter().next().ok_or_else(Problem::internal)?;
        text.parse().map(Self).map_err(|error| bad_request(format!("{name}: {error}")))
    }
}

/// The bottle that the path's `{id}` names.
#[derive(Debug, Clone, Copy)]
pub struct BottleInPath(pub BottleId);

impl FromRequestParts<AppState> for BottleInPath {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self> {
        let Path(code) = Path::<BottleRef>::from_request_parts(parts, state).await?;
        Ok(Self(bottles::require(&mut *state.db.acquire().await?, &code).await?))
    }
}

/// The parameters of a list that has no filters.
#[derive(Debug, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// 100 by default.
    #[serde(default)]
    #[param(inline, required = false)]
    pub limit: Limit,
    pub cursor: Option<Cursor>,
}

/// The period between a request's `from` and `to`, either of which may be left open.
pub fn period(from: Option<Timestamp>, to: Option<Timestamp>) -> Result<Period> {
    let period = Period::between(from, to);
    if period.from < period.to {
        Ok(period)
    } else {
        Err(Problem::invalid("to", "must be later than `from`"))
    }
}

/// For an `Option<Option<T>>` field with `#[serde(default, deserialize_with)]`. A field that is
/// left out becomes `None`, and one that is set to null becomes `Some(None)`.
pub fn even_if_null<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(input).map(Some)
}

/// Refuses a list that is empty or longer than `max_items`.
pub fn require_item_count<T>(field: &str, items: &[T], max_items: usize) -> Result<()> {
    match items.len() {
        0 => Err(Problem::invalid(field, "must not be empty")),
        count if count > max_items => {
            Err(Problem::invalid(field, format!("has {count} items, and the limit is {max_items}")))
        }
        _ => Ok(()),
    }
}
