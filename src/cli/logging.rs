//! Sets up logging to standard error, as text or JSON. `RUST_LOG` chooses how much is logged.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::EnvFilter;

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    /// One object on each line
    Json,
}

impl LogFormat {
    pub fn install(self) {
        let filter = EnvFilter::try_from_default_env().unwrap_or("info".into());
        // A failure to write the log, as on a full disk, must not cause a panic.
        let logs = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .log_internal_errors(false)
            .with_writer(stderr);
        match self {
            Self::Text => logs.with_ansi(stderr().is_terminal()).init(),
            Self::Json => {
                logs.json().flatten_event(true).with_span_list(false).init();
                std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
            }
        }
    }

    /// Says why the command failed.
    pub fn report(self, error: &anyhow::Error) {
        match self {
            Self::Text => eprintln!("error: {error:#}"),
            Self::Json => tracing::error!("{error:#}"),
        }
    }
}
