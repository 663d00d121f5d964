//! `corkwatch stopper`: calculations for people who design or install stoppers. Each subcommand has
//! a file; this one has the printing and argument parsing that they share.

mod dielectric;
mod range;

use std::io::Write;
use std::ops::RangeInclusive;

use serde::Serialize;

use dielectric::DielectricArgs;
use range::RangeArgs;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(subcommand)]
    command: Command,
    /// Print one JSON object
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Find a sheet's permittivity and loss from a sweep of a copper strip laid on it
    Dielectric(DielectricArgs),
    /// Work out how far a stopper can be read, or scale a measured range
    Range(RangeArgs),
}

pub async fn run(args: Args) -> anyhow::Result<()> {
    match args.command {
        Command::Dielectric(command) => print(&command.run()?, args.json),
        Command::Range(command) => print(&command.run(), args.json),
    }
}

trait Printable: Serialize {
    /// Labels and values, for people.
    fn rows(&self) -> Vec<(&str, String)>;
}

fn print(report: &impl Printable, json: bool) -> anyhow::Result<()> {
    let mut out = std::io::stdout().lock();
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string(report)?)?);
    }
    Ok(report.rows().iter().try_for_each(|(label, value)| writeln!(out, "{label:<17}{value}"))?)
}

/// A clap value parser that accepts a number within `range`.
fn number_in(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let value = text.parse().ok().filter(|value| range.contains(value));
        value.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}
