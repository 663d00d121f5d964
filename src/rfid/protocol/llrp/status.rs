//! `LLRPStatus`, in which a reader says that a request succeeded, or why it failed.

use std::fmt;

codes! {
    StatusCode(u16) {
        SUCCESS = 0,
        PARAMETER_ERROR = 100,
        FIELD_ERROR = 101,
        UNSUPPORTED_MESSAGE = 109,
        UNSUPPORTED_VERSION = 110,
        DEVICE_ERROR = 401,
    }
}

parameters! {
    Status = 287 {
        code: StatusCode,
        description: String;
        field: Option<FieldError>,
        parameter: Option<ParameterError>,
    }

    FieldError = 288 { number: u16, code: StatusCode }

    /// The standard lets these nest without limit. Only the outermost is read.
    ParameterError = 289 { kind: u16, code: StatusCode }
}

impl Status {
    pub fn failure(code: StatusCode, description: impl Into<String>) -> Self {
        Self { code, description: description.into(), ..Self::default() }
    }

    pub fn is_success(&self) -> bool {
        self.code == StatusCode::SUCCESS
    }
}

impl fmt::Display for Status {
    /// The reader's description comes first, because it usually says more than the status code.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match printable(&self.description).as_str() {
            "" => write!(f, "no reason given (status {}", self.code.0)?,
            text => write!(f, "{text} (status {}", self.code.0)?,
        }
        if let Some(parameter) = &self.parameter {
            write!(f, ", parameter {}", parameter.kind)?;
        }
        if let Some(field) = &self.field {
            write!(f, ", field {}", field.number)?;
        }
        f.write_str(")")
    }
}

/// A reader's text as one short line, fit for a log or a terminal.
pub fn printable(text: &str) -> String {
    let line: String =
        text.chars().take(200).map(|c| if c.is_control() { ' ' } else { c }).collect();
    line.trim().to_owned()
}
