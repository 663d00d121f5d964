//! A complex impedance, parsed and printed as engineers write it: `16 - j158.4`.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use num_complex::Complex64;

/// An impedance in ohms. It wraps [`Complex64`], whose own text form has no leading `j`, and
/// accepts infinities and NaN.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Impedance(pub Complex64);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an impedance such as 14.2+j159 or 16-158j")]
pub struct BadImpedance(String);

impl Impedance {
    pub const fn new(resistance: f64, reactance: f64) -> Self {
        Self(Complex64::new(resistance, reactance))
    }

    /// The magnitude, in ohms.
    pub fn abs(self) -> f64 {
        self.0.norm()
    }
}

impl Deref for Impedance {
    type Target = Complex64;

    fn deref(&self) -> &Complex64 {
        &self.0
    }
}

impl fmt::Display for Impedance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sign = if self.im < 0.0 { '-' } else { '+' };
        write!(f, "{:.2} {sign} j{:.2}", self.re, self.im.abs())
    }
}

impl FromStr for Impedance {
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
            assert_eq!(text.parse::<Impedance>().unwrap(), Impedance::new(16.0, -158.4), "{text}");
        }
        assert_eq!("50".parse::<Impedance>().unwrap(), Impedance::new(50.0, 0.0));
        for text in ["", "16-158", "j", "16+j-3", "nan", "16+jinf"] {
            assert!(text.parse::<Impedance>().is_err(), "{text}");
        }
    }
}
