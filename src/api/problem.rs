//! The one place where errors become responses, as RFC 9457 problem documents.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::store;

pub const MEDIA_TYPE: &str = "application/problem+json";

pub type Result<T, E = Problem> = std::result::Result<T, E>;

/// What went wrong.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Problem {
    r#type: &'static str,
    /// The name of the HTTP status.
    title: &'static str,
    pub status: u16,
    /// The cause, and the field or parameter at fault if there is one.
    pub detail: String,
    #[serde(flatten)]
    #[schema(ignore)]
    extensions: Map<String, Value>,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: detail.to_string(),
            extensions: Map::new(),
        }
    }

    /// A request that is well formed but cannot be right, because of `field`.
    pub fn invalid(field: impl std::fmt::Display, cause: impl std::fmt::Display) -> Self {
        Self::new(StatusCode::UNPROCESSABLE_ENTITY, format!("{field}: {cause}"))
            .with("field", field.to_string())
    }

    /// A failure of the service itself. The caller should log the cause, since the client is not
    /// told it.
    pub fn internal() -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, "the service failed; its log has the cause")
    }

    fn try_again(cause: &str) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, format!("{cause}; try again"))
    }

    /// Adds an extension member, such as `field`, for client programs to read.
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.extensions.insert(name.to_owned(), value.into());
        self
    }
}

impl From<store::Error> for Problem {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::NotFound(detail) => Self::new(StatusCode::NOT_FOUND, detail),
            store::Error::Conflict(detail) => Self::new(StatusCode::CONFLICT, detail),
            store::Error::Invalid(detail) => Self::new(StatusCode::UNPROCESSABLE_ENTITY, detail),
            store::Error::InvalidField { field, cause } => Self::invalid(field, cause),
            store::Error::Postgres(error) if error.is_untranslatable() => Self::new(
                StatusCode::UNPROCESSABLE_ENTITY,
                "a text has a character that the database's encoding lacks",
            ),
            store::Error::Postgres(error) if error.is_transient() => {
                tracing::debug!(%error, "refused a request");
                Self::try_again(error.transient_cause())
            }
            store::Error::ClockBehind(behind) => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, behind.to_string())
            }
            store::Error::SensorDeleted => Self::try_again(&error.to_string()),
            _ => {
                tracing::error!(%error, "a request failed");
                Self::internal()
            }
        }
    }
}

impl From<store::PostgresError> for Problem {
    fn from(error: store::PostgresError) -> Self {
        store::Error::from(error).into()
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response =
            (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], axum::Json(self)).into_response();
        let extra_header = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "5")),
            _ => None,
        };
        response
            .headers_mut()
            .extend(extra_header.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}

/// Replaces the empty 405 response that axum's router makes with a problem document.
pub async fn explain_method_not_allowed(response: Response) -> Response {
    if response.status() != StatusCode::METHOD_NOT_ALLOWED {
        return response;
    }
    let allow =
        response.headers().get(header::ALLOW).cloned().map(|methods| [(header::ALLOW, methods)]);
    (allow, Problem::new(response.status(), "this route does not take that method")).into_response()
}
