//! `corkwatch stopper`: measuring cork, and working out read ranges.

use std::fs;
use std::io::Write;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::Serialize;

use crate::rfid::stopper::dielectric::{FITTED_LOSS, LossTangent, Microstrip};
use crate::rfid::stopper::link::{self, Link, Transmitter};
use crate::rfid::stopper::plot::Plot;
use crate::rfid::stopper::sweep::Resonance;
use crate::rfid::stopper::{Complex, Dbm, Decibels, Hertz, Metres, Ohms, touchstone};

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

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
struct DielectricArgs {
    /// The network analyser's sweep, as a Touchstone .s1p file
    #[arg(required_unless_present = "impedance_ohms")]
    file: Option<PathBuf>,
    /// Height of the sheet between strip and ground plane
    #[arg(long, value_name = "H", value_parser = number_in(0.01..=1000.0))]
    height_mm: f64,
    /// Width of the strip
    #[arg(long, value_name = "W", value_parser = number_in(0.01..=1000.0))]
    width_mm: f64,
    /// Thickness of the strip
    #[arg(long, value_name = "T", default_value_t = 26.0, value_parser = number_in(0.0..=1000.0))]
    thickness_um: f64,
    /// Of the strip, in MS/m: about 40 for copper tape, 58 for solid copper
    #[arg(long, value_name = "S", default_value_t = 40.0, value_parser = number_in(0.1..=1000.0))]
    conductivity: f64,
    /// Draw the sweep, even one with no resonance
    #[arg(long, value_name = "FILE.svg", conflicts_with = "impedance_ohms")]
    plot: Option<PathBuf>,
    /// In place of a file: the line's measured impedance
    #[arg(long, visible_alias = "z0", value_name = "Z0", conflicts_with = "file")]
    #[arg(value_parser = number_in(1.0..=1000.0))]
    impedance_ohms: Option<f64>,
    /// With --impedance-ohms: the highest input resistance at the half-wave resonance
    #[arg(long, visible_alias = "rpeak", value_name = "R", conflicts_with = "file")]
    #[arg(value_parser = number_in(1.0..=1e9))]
    peak_resistance_ohms: Option<f64>,
}

#[derive(Serialize)]
struct MaterialReport {
    resonance_hz: Option<Hertz>,
    impedance_ohms: Ohms,
    peak_resistance_ohms: Option<Ohms>,
    permittivity: f64,
    loss_tangent: Option<f64>,
    loss_tangent_is_upper_bound: bool,
    notes: Vec<&'static str>,
}

impl DielectricArgs {
    fn run(self) -> anyhow::Result<MaterialReport> {
        let resonance = self.file.as_deref().map(|file| self.analyse(file)).transpose()?;
        let impedance = (resonance.map(|found| found.impedance).or(self.impedance_ohms.map(Ohms)))
            .context("give a file or --impedance-ohms")?;
        let peak =
            resonance.map(|found| found.peak_resistance).or(self.peak_resistance_ohms.map(Ohms));
        let strip = Microstrip {
            height: Metres(self.height_mm / 1e3),
            width: Metres(self.width_mm / 1e3),
            thickness: Metres(self.thickness_um / 1e6),
            megasiemens_per_metre: self.conductivity,
        };
        let loss = peak.map(|peak| strip.loss_tangent(impedance, peak)).transpose()?;
        let note = match loss {
            None => Some("give --peak-resistance-ohms for the loss tangent"),
            Some(LossTangent::AtMost(_)) => Some(
                "the correction for the strip's own loss diverges, so the loss tangent is the \
                 value for a perfect conductor: an upper bound",
            ),
            Some(LossTangent::Corrected(value)) => (!FITTED_LOSS.contains(&value)).then_some(
                "the method was fitted to loss tangents from 0.01 to 0.05; this one is rough",
            ),
        };
        Ok(MaterialReport {
            resonance_hz: resonance.map(|found| found.frequency),
            impedance_ohms: impedance,
            peak_resistance_ohms: peak,
            permittivity: strip.permittivity(impedance)?,
            loss_tangent: loss
                .map(|(LossTangent::Corrected(value) | LossTangent::AtMost(value))| value),
            loss_tangent_is_upper_bound: matches!(loss, Some(LossTangent::AtMost(_))),
            notes: note.into_iter().collect(),
        })
    }

    fn analyse(&self, file: &Path) -> anyhow::Result<Resonance> {
        let unreadable = || format!("cannot read {}", file.display());
        let sweep = touchstone::parse(&fs::read(file).with_context(unreadable)?)
            .with_context(unreadable)?;
        let resonance = sweep.resonance();
        if let Some(path) = &self.plot {
            anyhow::ensure!(
                path.canonicalize().ok() != Some(file.canonicalize()?),
                "the plot would overwrite the sweep; give --plot another name"
            );
            let plot = Plot { sweep: &sweep, resonance: resonance.as_ref().ok().copied() };
            fs::write(path, plot.to_string())
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(resonance?)
    }
}

impl Printable for MaterialReport {
    fn rows(&self) -> Vec<(&str, String)> {
        let bound = if self.loss_tangent_is_upper_bound { "at most " } else { "" };
        [
            ("Resonance", self.resonance_hz.map(|hertz| hertz.to_string())),
            ("Line impedance", Some(format!("{:.2} Ω", self.impedance_ohms.0))),
            ("Peak resistance", self.peak_resistance_ohms.map(|ohms| format!("{:.0} Ω", ohms.0))),
            ("Permittivity", Some(format!("{:.3}", self.permittivity))),
            ("Loss tangent", self.loss_tangent.map(|loss| format!("{bound}{loss:.4}"))),
        ]
        .into_iter()
        .filter_map(|(label, value)| Some((label, value?)))
        .chain(self.notes.iter().map(|note| ("Note", (*note).to_owned())))
        .collect()
    }
}

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
struct RangeArgs {
    /// The reader's power, less the cable's loss
    #[arg(long, value_name = "P", default_value_t = 30.0, value_parser = number_in(-30.0..=50.0))]
    power_dbm: f64,
    /// Gain of the reader's antenna
    #[arg(long, value_name = "G", default_value_t = 6.0, value_parser = number_in(GAIN_RANGE_DBI))]
    reader_gain_dbi: f64,
    /// Of the reader's antenna: circular, linear, or the share from 0 to 1 that the tag picks up
    #[arg(long, alias = "polarization", default_value = "circular", value_parser = polarisation)]
    polarisation: f64,
    #[command(flatten, next_help_heading = "From the stopper's design")]
    design: DesignArgs,
    #[command(flatten, next_help_heading = "From a measured range")]
    measured: MeasuredRangeArgs,
}

const GAIN_RANGE_DBI: RangeInclusive<f64> = -60.0..=30.0;

#[derive(Debug, clap::Args)]
#[group(conflicts_with = "measured_m")]
struct DesignArgs {
    /// Impedance of the stopper's antenna, such as 14.2+j159 [default: a perfect match]
    #[arg(long, value_name = "Z", value_parser = impedance)]
    antenna_ohms: Option<Complex>,
    /// Impedance of the chip [default: an NXP G2XM's]
    #[arg(long, value_name = "Z", value_parser = impedance, requires = "antenna_ohms")]
    chip_ohms: Option<Complex>,
    /// Gain of the stopper's antenna; far below 0 in a bottle
    #[arg(long, value_name = "G", default_value_t = 0.0, value_parser = number_in(GAIN_RANGE_DBI))]
    tag_gain_dbi: f64,
    /// The least power that wakes the chip
    #[arg(long, value_name = "P", default_value_t = -15.0, value_parser = number_in(-60.0..=20.0))]
    sensitivity_dbm: f64,
    /// The reader's frequency
    #[arg(long, value_name = "F", default_value_t = 866.0, value_parser = number_in(100.0..=10_000.0))]
    frequency_mhz: f64,
}

#[derive(Debug, clap::Args)]
#[group(requires = "measured_m")]
struct MeasuredRangeArgs {
    /// The furthest distance at which the stopper was read
    #[arg(long, value_name = "D", value_parser = number_in(0.001..=1000.0))]
    measured_m: Option<f64>,
    /// The power it was read with [default: as --power-dbm]
    #[arg(long, value_name = "P", value_parser = number_in(-30.0..=50.0))]
    measured_power_dbm: Option<f64>,
    /// The gain it was read with [default: as --reader-gain-dbi]
    #[arg(long, value_name = "G", value_parser = number_in(GAIN_RANGE_DBI))]
    measured_gain_dbi: Option<f64>,
    /// The polarisation it was read with [default: as --polarisation]
    #[arg(long, alias = "measured-polarization", value_name = "POLARISATION")]
    #[arg(value_parser = polarisation)]
    measured_polarisation: Option<f64>,
}

#[derive(Serialize)]
struct RangeReport {
    #[serde(rename = "match")]
    matching: Option<f64>,
    range_m: Metres,
}

impl RangeArgs {
    fn run(self) -> RangeReport {
        let Self { design, measured, .. } = self;
        let reader = Transmitter {
            power: Dbm(self.power_dbm),
            gain: Decibels(self.reader_gain_dbi),
            polarisation: self.polarisation,
        };
        if let Some(metres) = measured.measured_m {
            let measured_with = Transmitter {
                power: measured.measured_power_dbm.map_or(reader.power, Dbm),
                gain: measured.measured_gain_dbi.map_or(reader.gain, Decibels),
                polarisation: measured.measured_polarisation.unwrap_or(reader.polarisation),
            };
            return RangeReport {
                matching: None,
                range_m: reader.scale_range(Metres(metres), measured_with),
            };
        }
        let frequency = Hertz(design.frequency_mhz * 1e6);
        let chip = design.chip_ohms.unwrap_or_else(|| link::g2xm_impedance(frequency));
        let link = Link {
            frequency,
            reader,
            tag_gain: Decibels(design.tag_gain_dbi),
            matching: design.antenna_ohms.map_or(1.0, |antenna| link::matching(antenna, chip)),
            sensitivity: Dbm(design.sensitivity_dbm),
        };
        RangeReport { matching: Some(link.matching), range_m: link.range() }
    }
}

impl Printable for RangeReport {
    fn rows(&self) -> Vec<(&str, String)> {
        let metres = format!("{:.2} m", self.range_m.0);
        match self.matching {
            None => vec![("Range", metres)],
            Some(share) => vec![
                ("Match", format!("{:.2}% of the power reaches the chip", share * 100.0)),
                ("Range", format!("{metres} in free space")),
            ],
        }
    }
}

fn number_in(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let value = text.parse().ok().filter(|value| range.contains(value));
        value.ok_or_else(|| format!("expected a number from {} to {}", range.start(), range.end()))
    }
}

fn polarisation(text: &str) -> Result<f64, String> {
    match text {
        "circular" => Ok(0.5),
        "linear" => Ok(1.0),
        share => number_in(0.001..=1.0)(share).map_err(|error| error + ", circular or linear"),
    }
}

fn impedance(text: &str) -> anyhow::Result<Complex> {
    let ohms: Complex = text.parse()?;
    anyhow::ensure!(
        ohms.re > 0.0 && ohms.abs() < 1e6,
        "{ohms} Ω must have some resistance and be under 1 MΩ"
    );
    Ok(ohms)
}
