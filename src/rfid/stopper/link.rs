//! The link budget: how much of a reader's power reaches a chip in free space, and so from how far
//! the chip can be read.

use std::f64::consts::{PI, TAU};

use super::{Dbm, Decibels, Hertz, Impedance, Metres};

const SPEED_OF_LIGHT: f64 = 299_792_458.0;
/// How much weaker a tag's reply is than what it receives. Assumed; a usual figure.
const BACKSCATTER_GAIN: Decibels = Decibels(-5.0);

/// The impedance of an NXP UCODE G2XM, which the thesis models as 16 Ω in series with 1.16 pF.
pub fn g2xm_impedance(frequency: Hertz) -> Impedance {
    Impedance::new(16.0, -1.0 / (TAU * frequency.0 * 1.16e-12))
}

/// The share of the antenna's power that the chip takes. It is 1 when their impedances are complex
/// conjugates.
pub fn matching(antenna: Impedance, chip: Impedance) -> f64 {
    4.0 * antenna.re * chip.re / (antenna.0 + chip.0).norm().powi(2)
}

/// The reader's end of the link.
#[derive(Debug, Clone, Copy)]
pub struct Transmitter {
    pub power: Dbm,
    pub gain: Decibels,
    /// The share that a linear tag can pick up: 0.5 from a circular antenna.
    pub polarisation: f64,
}

impl Transmitter {
    /// The read range with this transmitter, for a tag whose range with `other` is `measured`.
    pub fn scale_range(self, measured: Metres, other: Self) -> Metres {
        scale_distance(measured, self.useful_power() - other.useful_power())
    }

    fn useful_power(self) -> Dbm {
        self.power + self.gain + Decibels::of_ratio(self.polarisation)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct LinkBudget {
    pub frequency: Hertz,
    pub reader: Transmitter,
    pub tag_gain: Decibels,
    /// See [`matching`].
    pub matching: f64,
    /// The least power that wakes the chip.
    pub sensitivity: Dbm,
}

impl LinkBudget {
    /// A stopper in its bottle, facing a circularly polarised antenna. The tag's gain is our own
    /// figure, chosen to give the range of 1 m that the thesis measured.
    pub const BOTTLED_STOPPER: Self = Self {
        frequency: Hertz(866e6),
        reader: Transmitter { power: Dbm(30.0), gain: Decibels(6.0), polarisation: 0.5 },
        tag_gain: Decibels(-16.8),
        matching: 0.996,
        sensitivity: Dbm(-15.0),
    };

    /// The furthest distance at which the chip wakes.
    pub fn range(self) -> Metres {
        scale_distance(Metres(1.0), self.margin(Metres(1.0)))
    }

    /// How much more power the chip gets than it needs, by Friis's equation.
    pub fn margin(self, distance: Metres) -> Decibels {
        self.power_at_chip(distance) - self.sensitivity
    }

    /// The strength of the tag's reply at the reader, or `None` if the chip does not wake.
    pub fn reply_power(self, distance: Metres) -> Option<Dbm> {
        let power_at_chip = self.power_at_chip(distance);
        (power_at_chip >= self.sensitivity)
            .then(|| power_at_chip + BACKSCATTER_GAIN + (power_at_chip - self.reader.power))
    }

    fn power_at_chip(self, distance: Metres) -> Dbm {
        let spreading = (SPEED_OF_LIGHT / self.frequency.0 / (4.0 * PI * distance.0)).powi(2);
        self.reader.useful_power() + self.tag_gain + Decibels::of_ratio(spreading * self.matching)
    }
}

/// Scales a range by a change in power. Power falls with the square of distance, so 6 dB more
/// reaches twice as far.
fn scale_distance(distance: Metres, gain: Decibels) -> Metres {
    Metres(distance.0 * 10_f64.powf(gain.0 / 20.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reproduces_the_matches_of_the_thesis() {
        assert_eq!(g2xm_impedance(Hertz(866e6)).to_string(), "16.00 - j158.43");
        for (antenna, expected) in
            [("16.41+j157.85", 0.9996), ("15.15+j153.24", 0.9726), ("14.23+j159.10", 0.9960)]
        {
            let found = matching(antenna.parse().unwrap(), Impedance::new(16.0, -158.4));
            assert!((found - expected).abs() < 1e-4, "{antenna}: {found}");
        }
    }

    #[test]
    fn range_is_the_free_space_formula() {
        let link =
            LinkBudget { tag_gain: Decibels(0.0), matching: 0.5, ..LinkBudget::BOTTLED_STOPPER };
        // 1 W, a gain of 3.981, a chip that needs 31.62 µW, and a wavelength of 0.34618 m.
        let expected = 0.34618 / (4.0 * PI) * f64::sqrt(3.981 * 0.5 * 0.5 / 31.62e-6);
        assert!((link.range().0 - expected).abs() < 1e-3);
    }

    #[test]
    fn a_bottle_answers_up_to_a_metre_and_12_db_louder_at_half_the_distance() {
        let reply = |metres| LinkBudget::BOTTLED_STOPPER.reply_power(Metres(metres));
        assert!(reply(0.99).is_some() && reply(1.01).is_none());
        assert!(((reply(0.4).unwrap() - reply(0.8).unwrap()).0 - 12.04).abs() < 0.01);
    }

    #[test]
    fn six_decibels_double_a_measured_range() {
        let before = LinkBudget::BOTTLED_STOPPER.reader;
        let after = Transmitter { power: Dbm(33.01), polarisation: 1.0, ..before };
        assert!((after.scale_range(Metres(0.4), before).0 - 0.8).abs() < 1e-3);
    }
}
