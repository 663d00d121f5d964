//! `corkwatch stopper range`: works out how far away a stopper can be read, from its design or
//! from a range measured with another reader.

use std::ops::RangeInclusive;

use serde::Serialize;

use super::{Printable, number_in};
use crate::rfid::stopper::link::{self, LinkBudget, Transmitter};
use crate::rfid::stopper::{Dbm, Decibels, Hertz, Impedance, Metres};

#[derive(Debug, clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct RangeArgs {
    /// The reader's power, less the cable's loss
    #[arg(long, value_name = "P", default_value_t = 30.0, value_parser = number_in(-30.0..=50.0))]
    power_dbm: f64,
    /// Gain of the reader's antenna
    #[arg(long, value_name = "G", default_value_t = 6.0, value_parser = number_in(GAIN_RANGE_DBI))]
    reader_gain_dbi: f64,
    /// Polarisation of the reader's antenna: circular, linear, or the share of the power, from 0
    /// to 1, that the tag picks up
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
    antenna_ohms: Option<Impedance>,
    /// Impedance of the chip [default: an NXP G2XM's]
    #[arg(long, value_name = "Z", value_parser = impedance, requires = "antenna_ohms")]
    chip_ohms: Option<Impedance>,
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
pub struct RangeReport {
    #[serde(rename = "match")]
    matching: Option<f64>,
    range_m: Metres,
}

impl RangeArgs {
    pub fn run(self) -> RangeReport {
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
        let link = LinkBudget {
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

fn polarisation(text: &str) -> Result<f64, String> {
    match text {
        "circular" => Ok(0.5),
        "linear" => Ok(1.0),
        share => number_in(0.001..=1.0)(share).map_err(|error| error + ", circular or linear"),
    }
}

fn impedance(text: &str) -> anyhow::Result<Impedance> {
    let ohms: Impedance = text.parse()?;
    anyhow::ensure!(
        ohms.re > 0.0 && ohms.abs() < 1e6,
        "{ohms} Ω must have some resistance and be under 1 MΩ"
    );
    Ok(ohms)
}
