//! Sums of temperature over watched time, from which the mean, the mean kinetic temperature and the
//! extra ageing follow.
//!
//! They are whole numbers, so they come out the same in whatever parts a timeline is added up.

use std::ops::{AddAssign, RangeInclusive};
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

use crate::domain::units::{Seconds, Temperature};

/// The customary activation energy for mean kinetic temperature, over the gas constant, in kelvin.
const MKT_ENERGY: f64 = 10_000.0;
/// The activation energy of browning, over the gas constant, in kelvin. The 62 kJ/mol follows from
/// Purdue Extension FS-58-W.
const AGEING_ENERGY: f64 = 62_000.0 / 8.3144;
const ZERO_CELSIUS: f64 = 273.15;
/// The rate at [`Temperature::CELLAR`]. The rate at -70 °C then still has six digits.
const CELLAR_RATE: f64 = (1_u64 << 40) as f64;
/// In hundredths of a degree: every plausible temperature, with the largest calibration.
const TABULATED: RangeInclusive<i16> = -7_000..=11_000;

/// The two rates at each tabulated temperature.
static RATES: LazyLock<Vec<[u64; 2]>> = LazyLock::new(|| {
    let rates = |hundredths| {
        let exponent = inverse_kelvin(Temperature::CELLAR)
            - inverse_kelvin(Temperature::from_hundredths(hundredths));
        [MKT_ENERGY, AGEING_ENERGY].map(|it| ((it * exponent).exp() * CELLAR_RATE).round() as u64)
    };
    TABULATED.map(rates).collect()
});

fn inverse_kelvin(temperature: Temperature) -> f64 {
    1.0 / (temperature.celsius() + ZERO_CELSIUS)
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Integrals {
    pub covered: Seconds,
    hundredths: i64,
    kinetic: u128,
    ageing: u128,
}

impl Integrals {
    pub fn of(temperature: Temperature, covered: Seconds) -> Self {
        let hundredths = temperature.hundredths();
        let index = hundredths.clamp(*TABULATED.start(), *TABULATED.end()) - TABULATED.start();
        let [kinetic, ageing] = RATES[index as usize].map(|it| u128::from(it) * covered.0 as u128);
        Self { covered, hundredths: i64::from(hundredths) * covered.0, kinetic, ageing }
    }

    /// `None` if no time is covered.
    pub fn mean(self) -> Option<Temperature> {
        Temperature::mean(self.hundredths, self.covered.0)
    }

    /// `None` if no time is covered.
    pub fn mean_kinetic(self) -> Option<Temperature> {
        let rate = self.kinetic as f64 / CELLAR_RATE / self.covered.0 as f64;
        let kelvin = 1.0 / (inverse_kelvin(Temperature::CELLAR) - rate.ln() / MKT_ENERGY);
        Temperature::from_celsius(kelvin - ZERO_CELSIUS)
    }

    /// How much more the wine has aged than it would have at [`Temperature::CELLAR`].
    pub fn extra_ageing_days(self) -> f64 {
        (self.ageing as f64 / CELLAR_RATE - self.covered.0 as f64) / Seconds::days(1).0 as f64
    }
}

impl AddAssign for Integrals {
    fn add_assign(&mut self, other: Self) {
        self.covered += other.covered;
        self.hundredths += other.hundredths;
        self.kinetic += other.kinetic;
        self.ageing += other.ageing;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_means_of_a_steady_temperature_are_that_temperature() {
        for temperature in TABULATED.map(Temperature::from_hundredths) {
            let sums = Integrals::of(temperature, Seconds::days(36_500));
            assert_eq!([sums.mean(), sums.mean_kinetic()], [Some(temperature); 2]);
        }
        assert_eq!([Integrals::default().mean(), Integrals::default().mean_kinetic()], [None; 2]);
    }

    /// The expected figures are from the formulas in floating point.
    #[test]
    fn a_day_at_10_and_a_day_at_30_degrees() {
        let mut sums = Integrals::of(Temperature::degrees(10), Seconds::days(1));
        sums += Integrals::of(Temperature::degrees(30), Seconds::days(1));
        assert_eq!(sums.mean(), Some(Temperature::degrees(20)));
        assert_eq!(sums.mean_kinetic(), Temperature::from_celsius(24.58));
        assert_eq!(format!("{:.2}", sums.extra_ageing_days()), "3.07");
    }
}
