//! `corkwatch probe`: what one reader is and sees.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use serde::Deserialize;

use crate::domain::units::Seconds;
use crate::rfid::TagSettings;
use crate::rfid::reader::survey::{Survey, SurveyedTag, survey};
use crate::rfid::reader::{self, Driver, Link, ReaderSettings};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    reader: ReaderArgs,
    /// Print one JSON object, with every logger's whole log
    #[arg(long)]
    json: bool,
}

/// What every command that talks to one reader takes.
#[derive(Debug, clap::Args)]
pub struct ReaderArgs {
    /// llrp://HOST, alien://USER:PASSWORD@HOST or alien+serial:///DEVICE
    // Text, because clap would repeat a mistyped URL, password and all.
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

    /// An LLRP reader looks for tags for a quarter of `poll_interval` at a time.
    pub async fn connect(
        &self,
        poll_interval: Seconds,
    ) -> anyhow::Result<Link<impl Driver + use<>>> {
        let in_range = self.power_dbm.is_none_or(|dbm| ReaderSettings::POWER_DBM.contains(&dbm));
        ensure!(in_range, "--power-dbm must be from 0 to 36");
        let settings = ReaderSettings {
            power_dbm: self.power_dbm,
            wire_log: self.wire_log,
            poll_interval: poll_interval.into(),
            ..ReaderSettings::new("reader", self.url.parse()?)
        };
        Ok(Link::new(reader::connect(&settings).await.map_err(without_causes)?, &settings))
    }
}

/// A reader's errors are whole sentences, which already hold their causes.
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

pub async fn run(args: Args) -> anyhow::Result<()> {
    let settings = Arc::new(args.reader.tag_settings()?);
    let mut link = args.reader.connect(Seconds(10)).await?;
    let survey = survey(&mut link, settings).await;
    link.driver.close().await;
    let survey = survey.map_err(without_causes)?;
    let text = if args.json { serde_json::to_string(&survey)? } else { report(&survey) };
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written?),
    }
}

fn report(Survey { reader, tags }: &Survey) -> String {
    let antennas: Vec<String> = reader.antennas.iter().map(u16::to_string).collect();
    let mut lines = vec![
        format!("Model:    {}", reader.model),
        format!("Firmware: {}", reader.firmware.as_deref().unwrap_or("not known")),
        format!("Antennas: {}", antennas.join(", ")),
        format!("Tags:     {}", tags.len()),
    ];
    if !tags.is_empty() {
        let heading = ["EPC", "TID", "CHIP", "ANTENNA", "SIGNAL", "°C", "REMARKS"];
        let rows = [heading.map(String::from)].into_iter().chain(tags.iter().map(row));
        lines.push(String::new());
        lines.extend(table(&rows.collect::<Vec<_>>()));
    }
    lines.extend(reader.notes.iter().flat_map(|note| [String::new(), format!("Note: {note}")]));
    // The model and the notes hold the reader's own words, which must not drive the terminal.
    lines.iter().map(|line| line.replace(char::is_control, " ")).collect::<Vec<_>>().join("\n")
}

fn row(tag: &SurveyedTag) -> [String; 7] {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
    let blank = tag.epc.is_factory_default().then(|| "not encoded".to_owned());
    let log = tag
        .log
        .as_ref()
        .map(|log| format!("{} sample{}", log.len(), if log.len() == 1 { "" } else { "s" }));
    let conditions = tag.conditions.iter().filter_map(|condition| {
        Some(serde_json::to_value(condition).ok()?.as_str()?.replace('_', " "))
    });
    [
        tag.epc.to_string(),
        or_dash(tag.tid.as_ref().map(|tid| tid.to_string())),
        or_dash(tag.chip.clone()),
        tag.antenna.0.to_string(),
        or_dash(tag.rssi.map(|rssi| rssi.0.to_string())),
        or_dash(tag.celsius.map(|value| format!("{:.2}", value.celsius()))),
        blank.into_iter().chain(log).chain(conditions).collect::<Vec<_>>().join(", "),
    ]
}

fn table<const N: usize>(rows: &[[String; N]]) -> Vec<String> {
    let widest = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| widest(column).unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  "));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}
