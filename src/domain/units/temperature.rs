//! Temperatures, in hundredths of a degree Celsius.

use std::fmt;
use std::ops::RangeInclusive;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A temperature to a hundredth of a degree. In JSON and TOML it is a number of degrees Celsius.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Temperature(i16);

impl Temperature {
    /// The classic cellar temperature, from which harm and ageing are measured.
    pub const CELLAR: Self = Self::degrees(13);
    /// Anything outside this range is a faulty sensor or a wrong unit.
    pub const PLAUSIBLE: RangeInclusive<Self> = Self::degrees(-60)..=Self::degrees(100);

    pub const fn degrees(celsius: i8) -> Self {
        Self(celsius as i16 * 100)
    }

    pub const fn from_hundredths(hundredths: i16) -> Self {
        Self(hundredths)
    }

    /// Rounds to a hundredth. `None` for NaN, and beyond about ±327 °C.
    pub fn from_celsius(celsius: f64) -> Option<Self> {
        let hundredths = (celsius * 100.0).round();
        (hundredths.abs() <= f64::from(i16::MAX)).then_some(Self(hundredths as i16))
    }

    /// The mean, rounded to a hundredth, from a sum in hundredths. `None` if the weight is zero.
    pub fn mean(hundredths: i64, weight: i64) -> Option<Self> {
        (weight > 0).then(|| Self((hundredths as f64 / weight as f64).round() as i16))
    }

    pub fn from_fahrenheit(fahrenheit: f64) -> Option<Self> {
        Self::from_celsius((fahrenheit - 32.0) / 1.8)
    }

    pub const fn hundredths(self) -> i16 {
        self.0
    }

    pub fn celsius(self) -> f64 {
        f64::from(self.0) / 100.0
    }

    pub fn fahrenheit(self) -> f64 {
        self.celsius() * 1.8 + 32.0
    }

    /// Chooses between two values for the same sensor and second: the one further from
    /// [`CELLAR`](Self::CELLAR), or the warmer on a tie. So the order of arrival does not matter.
    pub fn worse(self, other: Self) -> Self {
        std::cmp::max_by_key(self, other, |value| (value.0.abs_diff(Self::CELLAR.0), value.0))
    }
}

impl fmt::Display for Temperature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} °C", self.celsius())
    }
}

/// The scale on which temperatures are shown to people.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scale {
    #[default]
    Celsius,
    Fahrenheit,
}

impl Scale {
    /// Such as `12.5 °C` or `54.5 °F`.
    pub fn show(self, temperature: Temperature) -> String {
        match self {
            Self::Celsius => temperature.to_string(),
            Self::Fahrenheit => format!("{} °F", (temperature.fahrenheit() * 10.0).round() / 10.0),
        }
    }
}

impl Serialize for Temperature {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.serialize_f64(self.celsius())
        } else {
            serializer.serialize_i16(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Temperature {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return i16::deserialize(deserializer).map(Self);
        }
        let celsius = f64::deserialize(deserializer)?;
        Self::from_celsius(celsius)
            .ok_or_else(|| de::Error::custom(format!("{celsius:?} °C is outside -60 to 100 °C")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_to_a_hundredth_and_refuses_what_does_not_fit() {
        assert_eq!(Temperature::from_celsius(12.896), Some(Temperature(1290)));
        assert_eq!(Temperature::from_fahrenheit(-40.0), Some(Temperature::degrees(-40)));
        for celsius in [f64::NAN, f64::INFINITY, 400.0, -400.0] {
            assert_eq!(Temperature::from_celsius(celsius), None);
        }
    }

    #[test]
    fn keeps_the_value_further_from_the_cellar_and_the_warmer_on_a_tie() {
        for (a, b, kept) in [(14, 30, 30), (20, -2, -2), (10, 16, 16)] {
            let [a, b, kept] = [a, b, kept].map(Temperature::degrees);
            assert_eq!((a.worse(b), b.worse(a)), (kept, kept));
        }
    }
}
