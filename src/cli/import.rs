//! `corkwatch import`: imports temperatures, wines or bottles from a file straight into the
//! database, or undoes an import.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

use super::ACTOR;
use crate::app::imports::{
    self, Error, Importer, ListOptions, TemperatureOptions, TemperatureReport,
};
use crate::config::{Config, ConfigArgs};
use crate::domain::imports::ImportKind;
use crate::domain::units::{ImportId, Remark};
use crate::formats::logger::SeriesReport;
use crate::formats::{MAX_FILE_BYTES, Notes, Refusal};
use crate::service::Database;

/// How many skipped rows are shown, unless the answer is JSON.
const MAX_SKIPPED_ROWS_SHOWN: usize = 10;
/// A file of this size takes long enough that its progress is printed even when standard error is
/// not a terminal.
const MIN_BYTES_TO_LOG_PROGRESS: usize = 1_000_000;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    config: ConfigArgs,
    /// Print the answer that the API would give
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Import a logger's export for a bottle, a lot or a zone
    Temperatures {
        /// Text, such as CSV, or an xlsx, xls or ods workbook
        file: PathBuf,
        #[command(flatten)]
        options: Box<TemperatureOptions>,
    },
    /// Import wines and their expected stock, from CellarTracker, Vivino or a spreadsheet
    Wines(ListArgs),
    /// Import tagged bottles with their wines
    Bottles(ListArgs),
    /// Take back an import
    Undo {
        id: i64,
        /// Shown to buyers, if the file showed harm to their bottles
        #[arg(long)]
        reason: Option<Remark>,
    },
}

#[derive(Debug, clap::Args)]
struct ListArgs {
    /// Text, such as CSV, or an xlsx, xls or ods workbook
    file: PathBuf,
    #[command(flatten)]
    options: ListOptions,
}

/// A command's result as text for people, and as JSON for `--json`.
type TextAndJson = (String, Value);

pub async fn run(args: Args) -> anyhow::Result<()> {
    let config = args.config.load()?;
    let (text, json) = match args.command {
        Command::Temperatures { file, options } => temperatures(&config, &file, &options).await?,
        Command::Wines(list) => stock_list(&config, ImportKind::Wines, list).await?,
        Command::Bottles(list) => stock_list(&config, ImportKind::Bottles, list).await?,
        Command::Undo { id, reason } => {
            with_database(&config, async |importer| {
                undo(importer, ImportId(id), reason.as_deref()).await
            })
            .await?
        }
    };
    println!("{}", if args.json { json.to_string() } else { text });
    Ok(())
}

async fn temperatures(
    config: &Config,
    path: &Path,
    options: &TemperatureOptions,
) -> anyhow::Result<TextAndJson> {
    let target = options.target().map_err(with_flag_names)?;
    let (file, progress) = load(path)?;
    let report = match target {
        // A dry run for no target needs no database, and so has no remembered mapping.
        None => {
            let log = options.read(&file, &config.timezone, Vec::new()).await;
            TemperatureReport::of(&log.map_err(with_flag_names)?)
        }
        Some(_) => {
            with_database(config, async |importer| {
                let log =
                    options.read(&file, &config.timezone, importer.saved_mappings().await?).await?;
                progress.step(format!("Storing {} readings", log.samples().count()));
                options.store(log, importer).await
            })
            .await?
        }
    };
    let mut lines = vec![format!("Readings: {}", report.readings)];
    for (label, sample) in [("First:   ", report.first), ("Last:    ", report.last)] {
        let show = |temperature| config.temperature_scale.show(temperature);
        lines.extend(sample.map(|s| format!("{label} {} at {}", show(s.temperature), s.at)));
    }
    for (label, value) in [("Lowest:  ", report.min_celsius), ("Highest: ", report.max_celsius)] {
        lines
            .extend(value.map(|value| format!("{label} {}", config.temperature_scale.show(value))));
    }
    for series in report.series.iter().filter(|series| !series.name.is_empty()) {
        let SeriesReport { number, name, lowest, highest, .. } = series;
        let outcome = if series.included { "" } else { ", left out" };
        lines.push(format!("Series {number}: {name:?}, {lowest} to {highest}{outcome}"));
    }
    Ok((finish_text(lines, &report.notes, report.id), json!(report)))
}

async fn stock_list(
    config: &Config,
    kind: ImportKind,
    args: ListArgs,
) -> anyhow::Result<TextAndJson> {
    let (file, progress) = load(&args.file)?;
    let report = with_database(config, async |importer| {
        let list =
            args.options.read(&file, &config.timezone, importer.saved_mappings().await?).await?;
        progress.step(format!("Storing {} rows", list.entries.len()));
        args.options.store(kind, list, importer).await
    })
    .await?;
    let lines = vec![
        format!("Rows:     {}", report.rows),
        format!("In stock: {}", report.bottles),
        format!("New:      wines {}, tagged bottles {}", report.new_wines, report.new_bottles),
    ];
    Ok((finish_text(lines, &report.notes, report.id), json!(report)))
}

async fn undo(
    importer: Importer<'_>,
    id: ImportId,
    reason: Option<&str>,
) -> Result<TextAndJson, Error> {
    let import = imports::undo(importer.db, id, importer.actor, reason).await?;
    Ok((format!("Import {id} is undone."), json!(import)))
}

async fn with_database<T>(
    config: &Config,
    work: impl AsyncFnOnce(Importer<'_>) -> Result<T, Error>,
) -> anyhow::Result<T> {
    let database = Database::for_command(config).await?;
    let done = work(Importer { db: &database.db, policies: &config.policies, actor: ACTOR }).await;
    database.close().await;
    done.map_err(with_flag_names)
}

/// Rewrites the API's parameter names in an error message as this command's flags.
fn with_flag_names(error: Error) -> anyhow::Error {
    anyhow!(as_flags(error.to_string()))
}

fn as_flags(text: String) -> String {
    let parameters = "bottle lot zone timezone date_order unit column columns series encoding sheet from \
                      to totals quantity_unit";
    parameters.split(' ').fold(text, |text, name| {
        text.replace(&format!("`{name}`"), &format!("--{}", name.replace('_', "-")))
    })
}

/// Joins `lines` with the columns, the skipped rows, the assumptions, and how to undo the import.
fn finish_text(mut lines: Vec<String>, notes: &Notes, id: Option<ImportId>) -> String {
    for column in &notes.columns {
        let describe =
            |field| format!("Column {}: {:?} is the {field}", column.number, column.heading);
        lines.extend(column.field.map(describe));
    }
    let shown = notes.skipped.iter().take(MAX_SKIPPED_ROWS_SHOWN);
    lines.extend(shown.map(|row| format!("Skipped:  line {}: {}", row.line, row.reason)));
    if let more @ 1.. = notes.skipped_rows.saturating_sub(MAX_SKIPPED_ROWS_SHOWN) {
        lines.push(format!("Skipped:  {more} more"));
    }
    lines.extend(notes.assumptions.iter().map(|note| as_flags(format!("Note:     {note}"))));
    lines.push(match id {
        Some(id) => format!("It is import {id}. `corkwatch import undo {id}` takes it back."),
        None => "This was a dry run: nothing was stored.".into(),
    });
    lines.join("\n")
}

/// The step that an import is at, on standard error. It clears itself when dropped.
struct Progress {
    spinner: ProgressBar,
    is_large_file: bool,
}

impl Progress {
    fn step(&self, step: String) {
        if self.spinner.is_hidden() && self.is_large_file {
            eprintln!("{step}");
        }
        self.spinner.set_message(step);
    }
}

fn load(path: &Path) -> anyhow::Result<(Vec<u8>, Progress)> {
    let unreadable = || format!("cannot read {}", path.display());
    let file = File::open(path).with_context(unreadable)?;
    anyhow::ensure!(file.metadata()?.len() <= MAX_FILE_BYTES as u64, Refusal::TooLarge);
    // A pipe has no length to check, so the read is limited too.
    let mut bytes = Vec::new();
    file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).with_context(unreadable)?;
    let style = ProgressStyle::with_template("{spinner} {msg} ({elapsed})")?;
    let spinner =
        ProgressBar::new_spinner().with_style(style).with_finish(ProgressFinish::AndClear);
    spinner.enable_steady_tick(Duration::from_millis(100));
    let progress = Progress { spinner, is_large_file: bytes.len() >= MIN_BYTES_TO_LOG_PROGRESS };
    progress.step(format!("Reading {} ({} kB)", path.display(), bytes.len().div_ceil(1000)));
    Ok((bytes, progress))
}
