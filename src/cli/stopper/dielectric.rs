//! `corkwatch stopper dielectric`: finds the permittivity and loss of a sheet of cork from a
//! network analyser's sweep of a copper strip laid on it.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::Serialize;

use super::{Printable, number_in};
use crate::rfid::stopper::dielectric::{FITTED_LOSS, LossTangent, Microstrip};
use crate::rfid::stopper::plot::Plot;
use crate::rfid::stopper::sweep::Resonance;
use crate::rfid::stopper::{Hertz, Metres, Ohms, touchstone};

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct DielectricArgs {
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
pub struct MaterialReport {
    resonance_hz: Option<Hertz>,
    impedance_ohms: Ohms,
    peak_resistance_ohms: Option<Ohms>,
    permittivity: f64,
    loss_tangent: Option<f64>,
    loss_tangent_is_upper_bound: bool,
    notes: Vec<&'static str>,
}

impl DielectricArgs {
    pub fn run(self) -> anyhow::Result<MaterialReport> {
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
