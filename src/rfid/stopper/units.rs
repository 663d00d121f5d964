//! Types for the units in radio calculations: hertz, metres, ohms, decibels and dBm.

use std::fmt;
use std::ops::{Add, Sub};

use serde::Serialize;

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize)]
pub struct Hertz(pub f64);

impl fmt::Display for Hertz {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (size, unit) = [(1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz")]
            .into_iter()
            .find(|(size, _)| self.0 >= *size)
            .unwrap_or((1.0, "Hz"));
        write!(f, "{} {unit}", (self.0 / size * 1e3).round() / 1e3)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize)]
pub struct Metres(pub f64);

#[derive(Debug, Clone, Copy, PartialEq, PartialOrd, Serialize)]
pub struct Ohms(pub f64);

/// A ratio of powers. An antenna's gain is relative to an isotropic one.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Decibels(pub f64);

impl Decibels {
    pub fn of_ratio(ratio: f64) -> Self {
        Self(10.0 * ratio.log10())
    }
}

/// A power, in decibels above a milliwatt.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Dbm(pub f64);

impl Add<Decibels> for Dbm {
    type Output = Self;

    fn add(self, gain: Decibels) -> Self {
        Self(self.0 + gain.0)
    }
}

impl Sub for Dbm {
    type Output = Decibels;

    fn sub(self, other: Self) -> Decibels {
        Decibels(self.0 - other.0)
    }
}
