//! The arguments that `corkwatch probe` and `corkwatch tag` share, and connecting to the reader
//! that they name.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use serde::Deserialize;

use crate::domain::units::Seconds;
use crate::rfid::TagSettings;
use crate::rfid::reader::{self, ConnectedReader, Driver, ReaderSettings};

/// What every command that talks to one reader takes.
#[derive(Debug, clap::Args)]
pub struct ReaderArgs {
    /// llrp://HOST, llrps://HOST, alien://USER:PASSWORD@HOST or alien+serial:///DEVICE
    // A `String`, because clap's error for a mistyped URL would repeat it with its password.
    url: String,
    /// A configuration file, of which only the [tags] table is used
    #[arg(long, value_name = "FILE", env = "CORKWATCH_CONFIG")]
    config: Option<PathBuf>,
    /// Transmit power; by default the reader keeps its own
    #[arg(long, value_name = "DBM")]
    power_dbm: Option<f64>,
    /// Log every byte to and from the reader, except the login
    #[arg(long)]
    wire_log: bool,
}

impl ReaderArgs {
    pub fn tag_settings(&self) -> anyhow::Result<TagSettings> {
        let Some(path) = &self.config else { return Ok(TagSettings::default()) };
        read_tag_settings(path).with_context(|| format!("cannot use {}", path.display()))
    }

    /// Connects to the reader. An LLRP reader looks for tags for at least a quarter of
    /// `poll_interval` at a time.
    pub async fn connect(
        &self,
        poll_interval: Seconds,
    ) -> anyhow::Result<ConnectedReader<impl Driver + use<>>> {
        let in_range = self.power_dbm.is_none_or(|dbm| ReaderSettings::POWER_DBM.contains(&dbm));
        ensure!(in_range, "--power-dbm must be from 0 to 36");
        let settings = ReaderSettings {
            power_dbm: self.power_dbm,
            wire_log: self.wire_log,
            poll_interval: poll_interval.into(),
            ..ReaderSettings::new("reader", self.url.parse()?)
        };
        Ok(ConnectedReader::new(
            reader::connect(&settings).await.map_err(without_causes)?,
            &settings,
        ))
    }
}

/// Keeps only the error's own message. A reader's errors are whole sentences that include their
/// causes, which would otherwise be printed twice.
pub fn without_causes(error: impl std::error::Error) -> anyhow::Error {
    anyhow!("{error}")
}

fn read_tag_settings(path: &Path) -> anyhow::Result<TagSettings> {
    #[derive(Deserialize)]
    struct File {
        #[serde(default)]
        tags: TagSettings,
    }
    let text = crate::config::read_text(path)?;
    // The full error would quote the line, which may hold a password.
    toml::from_str(&text).map(|file: File| file.tags).map_err(|error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        anyhow!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })
}
