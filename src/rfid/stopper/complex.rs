//! The little complex arithmetic that impedances and reflection coefficients need.

use std::fmt;
use std::str::FromStr;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Complex {
    pub re: f64,
    pub im: f64,
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an impedance such as 14.2+j159 or 16-158j")]
pub struct BadImpedance(String);

impl Complex {
    pub const fn new(re: f64, im: f64) -> Self {
        Self { re, im }
    }

    pub fn polar(magnitude: f64, radians: f64) -> Self {
        Self::new(magnitude * radians.cos(), magnitude * radians.sin())
    }

    pub fn abs(self) -> f64 {
        self.re.hypot(self.im)
    }

    pub fn scale(self, factor: f64) -> Self {
        Self::new(self.re * factor, self.im * factor)
    }

    pub fn recip(self) -> Self {
        Self::new(self.re, -self.im).scale(self.abs().powi(-2))
    }

    /// `(1 - z) / (1 + z)`, which turns a reflection coefficient into a normalised admittance and
    /// back again.
    pub fn bilinear(self) -> Self {
        let doubled = Self::new(1.0 + self.re, self.im).recip().scale(2.0);
        Self::new(doubled.re - 1.0, doubled.im)
    }
}

impl fmt::Display for Complex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.im < 0.0 { '-' } else { '+' };
        write!(f, "{:.2} {sign} j{:.2}", self.re, self.im.abs())
    }
}

impl FromStr for Complex {
    type Err = BadImpedance;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let compact = text.split_whitespace().collect::<String>().replace('−', "-");
        let number = |digits: &str| digits.parse().ok().filter(|value: &f64| value.is_finite());
        let with_reactance = |(at, sign): (usize, &str)| {
            let rest = &compact[at + 1..];
            let im = rest.strip_prefix(['j', 'i']).or_else(|| rest.strip_suffix(['j', 'i']))?;
            Some(Self::new(number(&compact[..at])?, number(&format!("{sign}{im}"))?))
        };
        (number(&compact).map(|re| Self::new(re, 0.0)))
            .or_else(|| compact.match_indices(['+', '-']).find_map(with_reactance))
            .ok_or_else(|| BadImpedance(text.to_owned()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_an_impedance_as_engineers_write_it() {
        for text in ["16-j158.4", "16 - j158.4", "16-158.4j", "1.6e+1−158.4i"] {
            assert_eq!(text.parse::<Complex>().unwrap(), Complex::new(16.0, -158.4), "{text}");
        }
        assert_eq!("50".parse::<Complex>().unwrap(), Complex::new(50.0, 0.0));
        for text in ["", "16-158", "j", "16+j-3", "nan", "16+jinf"] {
            assert!(text.parse::<Complex>().is_err(), "{text}");
        }
    }
}
