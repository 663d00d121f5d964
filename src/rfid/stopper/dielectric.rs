//! Works out a sheet's permittivity and loss from measurements of a copper strip laid on it over a
//! ground plane.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use super::{Metres, Ohms};

/// The loss tangents that the thesis fitted its conductor correction to.
pub const FITTED_LOSS: RangeInclusive<f64> = 0.01..=0.05;

#[derive(Debug, Clone, Copy)]
pub struct Microstrip {
    /// The height of the sheet.
    pub height: Metres,
    /// The width of the strip.
    pub width: Metres,
    /// The thickness of the strip.
    pub thickness: Metres,
    pub megasiemens_per_metre: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum LossTangent {
    /// The strip's own loss has been taken out.
    Corrected(f64),
    /// The correction fails here, so all the loss is put down to the sheet.
    AtMost(f64),
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(
        "a line of {ohms:.1} Ω would need a permittivity of {permittivity:.2}, less than that of \
         air; check the sheet's height and the strip's width"
    )]
    BelowAir { ohms: f64, permittivity: f64 },
    #[error("a line of {0:.1} Ω is too low to give a loss tangent; use a narrower strip")]
    TooWide(f64),
    #[error("the peak resistance must be above the line's impedance; are the two swapped?")]
    NoPeak,
}

impl Microstrip {
    /// Inverts Hammerstad's formulas for the line's impedance, as the thesis does.
    pub fn permittivity(self, Ohms(ohms): Ohms) -> Result<f64, Error> {
        let u = self.effective_width() / self.height.0;
        let filling = (1.0 + 12.0 / u).powf(-0.5);
        let (in_air, filling) = if u < 1.0 {
            (60.0 * (8.0 / u + u / 4.0).ln(), filling + 0.04 * (1.0 - u).powi(2))
        } else {
            (120.0 * PI / (u + 1.393 + 0.667 * (u + 1.444).ln()), filling)
        };
        let permittivity = (2.0 * (in_air / ohms).powi(2) + filling - 1.0) / (filling + 1.0);
        (permittivity >= 1.0).then_some(permittivity).ok_or(Error::BelowAir { ohms, permittivity })
    }

    fn effective_width(self) -> f64 {
        let height = self.height.0;
        let width = self.width.0;
        let thickness = self.thickness.0;
        if thickness == 0.0 {
            return width;
        }
        let span = if width / height <= 0.5 / PI { 4.0 * PI * width } else { 4.0 * height };
        width + 0.398 * thickness * (1.0 + (span / thickness).ln())
    }

    /// Every coefficient here is the thesis's fit to simulated lines.
    pub fn loss_tangent(self, Ohms(ohms): Ohms, peak: Ohms) -> Result<LossTangent, Error> {
        if peak.0 <= ohms {
            return Err(Error::NoPeak);
        }
        let total = (0.01745 * ohms - 0.1521) / (peak.0 / 50.0);
        if total <= 0.0 {
            return Err(Error::TooWide(ohms));
        }
        let root = self.megasiemens_per_metre.sqrt();
        let mut loss = total;
        for _ in 0..1000 {
            let share = (0.4747 - 2.1046 * loss) / root + 0.0644 / loss.sqrt() - 0.203;
            let decay = (115.6 - 1991.0 * loss) / root + 1.0968 / loss.sqrt() + 95.526;
            let next = total * (1.0 - share * (-ohms * self.width.0 * 1e3 / decay).exp());
            if !(f64::MIN_POSITIVE..=total).contains(&next) {
                break;
            }
            if (next - loss).abs() < 1e-9 {
                return Ok(LossTangent::Corrected(next));
            }
            loss = next;
        }
        Ok(LossTangent::AtMost(total))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn strip(height_mm: f64, width_mm: f64, thickness_um: f64, conductivity: f64) -> Microstrip {
        Microstrip {
            height: Metres(height_mm / 1e3),
            width: Metres(width_mm / 1e3),
            thickness: Metres(thickness_um / 1e6),
            megasiemens_per_metre: conductivity,
        }
    }

    #[test]
    fn reproduces_the_permittivities_of_the_thesis() {
        for (sample, height, width, thickness, ohms, expected) in [
            ("plastic", 1.0, 3.0, 26.0, 49.81, 2.271),
            ("FR4", 1.6, 0.8, 26.0, 95.05, 4.136),
            ("RO6010", 0.635, 1.0, 26.0, 36.64, 10.298),
            ("pressed cork, wide line", 4.85, 2.333, 26.0, 150.0, 1.399),
            ("natural cork", 3.85, 2.0, 0.0, 150.69, 1.318),
            ("natural cork", 3.85, 2.0, 26.0, 150.69, 1.265),
            ("pressed cork, narrow line", 4.85, 2.0, 0.0, 167.0, 1.233),
            ("pressed cork, narrow line", 4.85, 2.0, 26.0, 167.0, 1.183),
            ("simulated", 4.0, 2.0, 0.0, 131.88, 1.992),
        ] {
            let found = strip(height, width, thickness, 40.0).permittivity(Ohms(ohms)).unwrap();
            assert!((found - expected).abs() < 0.001, "{sample}: {found}");
        }
    }

    #[test]
    fn reproduces_the_loss_tangents_of_the_thesis() {
        for (sample, width, conductivity, ohms, peak, expected) in [
            ("plastic", 3.0, 40.0, 49.81, 5972.0, "Corrected(0.0044)"),
            ("FR4", 0.8, 58.8, 95.05, 3633.0, "Corrected(0.0170)"),
            ("RO6010", 1.0, 58.8, 36.64, 2541.0, "AtMost(0.0096)"),
            ("pressed cork", 2.333, 40.0, 150.0, 4462.0, "Corrected(0.0273)"),
            ("simulated", 2.0, 40.0, 131.88, 1055.0, "Corrected(0.1017)"),
        ] {
            let strip = strip(1.0, width, 26.0, conductivity);
            let found = strip.loss_tangent(Ohms(ohms), Ohms(peak)).unwrap();
            assert_eq!(format!("{found:.4?}"), expected, "{sample}");
        }
    }

    #[test]
    fn the_two_forms_of_effective_width_meet_within_a_percent() {
        let [narrow, wide] = [1.591, 1.592].map(|mm| strip(10.0, mm, 26.0, 40.0).effective_width());
        assert!((wide / narrow - 1.0).abs() < 0.01);
    }

    #[test]
    fn refuses_measurements_that_no_material_gives() {
        let strip = strip(4.85, 2.0, 26.0, 40.0);
        assert!(matches!(strip.permittivity(Ohms(300.0)), Err(Error::BelowAir { .. })));
        assert_eq!(strip.loss_tangent(Ohms(5.0), Ohms(900.0)), Err(Error::TooWide(5.0)));
        assert_eq!(strip.loss_tangent(Ohms(4462.0), Ohms(150.0)), Err(Error::NoPeak));
    }
}
