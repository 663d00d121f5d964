//! How the units appear in the OpenAPI document.

use serde_json::json;

use super::{Line, Seconds, Temperature, Timestamp};

/// Implements `ToSchema` from a JSON Schema.
macro_rules! json_schema {
    ($type:ty, $schema:expr) => {
        impl utoipa::PartialSchema for $type {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                serde_json::from_value($schema).expect("the schema is well formed")
            }
        }

        impl utoipa::ToSchema for $type {}
    };
}

pub(crate) use json_schema;

json_schema!(Timestamp, json!({"type": "string", "format": "date-time"}));
json_schema!(Seconds, json!({"type": "integer", "description": "Seconds"}));
json_schema!(Temperature, json!({"type": "number", "description": "Degrees Celsius"}));

impl<const MAX: usize> utoipa::PartialSchema for Line<MAX> {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        let text = utoipa::openapi::ObjectBuilder::new().schema_type(utoipa::openapi::Type::String);
        text.min_length(Some(1)).max_length(Some(MAX)).into()
    }
}

impl<const MAX: usize> utoipa::ToSchema for Line<MAX> {
    fn name() -> std::borrow::Cow<'static, str> {
        format!("Line{MAX}").into()
    }
}
