//! `corkwatch probe`: connects to one reader, and prints its model and the tags that it sees.

use std::io::{self, Write};
use std::sync::Arc;

use super::reader_args::{ReaderArgs, without_causes};
use crate::domain::units::Seconds;
use crate::rfid::reader::Driver;
use crate::rfid::reader::probe::{ProbeReport, ProbedTag, probe};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    reader: ReaderArgs,
    /// Print one JSON object, with every logger's whole log
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    let settings = Arc::new(args.reader.tag_settings()?);
    let mut reader = args.reader.connect(Seconds(10)).await?;
    let found = probe(&mut reader, settings).await;
    reader.driver.close().await;
    let found = found.map_err(without_causes)?;
    let text = if args.json { serde_json::to_string(&found)? } else { report(&found) };
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written?),
    }
}

fn report(ProbeReport { reader, tags }: &ProbeReport) -> String {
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
    // The model and the notes are text from the reader, which must not send control codes to the
    // terminal.
    lines.iter().map(|line| line.replace(char::is_control, " ")).collect::<Vec<_>>().join("\n")
}

fn row(tag: &ProbedTag) -> [String; 7] {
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
