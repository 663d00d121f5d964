//! Parses one-port Touchstone files, as network analysers save them (IBIS Open Forum, *Touchstone
//! File Format Specification*, versions 1.1 and 2).

use num_complex::Complex64;

use super::reflection::bilinear;
use super::sweep::{Point, Sweep};
use super::{Hertz, Ohms};

/// A passive load reflects at most 1. Noise adds a little; more means the numbers are misread.
const MAX_REFLECTION_MAGNITUDE: f64 = 2.0;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error("line {0}: {1}")]
    Line(usize, LineError),
    #[error("the file holds no measurements; save the S11 trace as Touchstone (.s1p)")]
    Empty,
    #[error("the file announces {announced} frequencies but holds {found}; save it again")]
    Count { announced: usize, found: usize },
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum LineError {
    #[error(
        "expected an option line such as `# Hz S RI R 50` before {0:?}; \
         save the S11 trace as Touchstone (.s1p)"
    )]
    NoOptions(String),
    #[error("{0:?} is not a frequency unit, S, Y, Z, RI, MA, DB, or R and a resistance")]
    Option(String),
    #[error("{0:?} is not a number")]
    Number(String),
    #[error("the reference resistance must be above 0")]
    Reference,
    #[error("expected a frequency and two numbers, but found {0} values; is this a one-port file?")]
    Columns(usize),
    #[error("the file has {0} ports; save S11 alone, as a one-port file")]
    Ports(String),
    #[error("frequencies must rise from 0, but {0} does not")]
    Order(Hertz),
    #[error("S11 has a magnitude of {0:.1}; does the option line name the right format?")]
    Gain(f64),
}

pub fn parse(bytes: &[u8]) -> Result<Sweep, Error> {
    // Only comments go beyond ASCII, so any code page will do, and UTF-16 needs no byte-order mark.
    let text = encoding_rs::UTF_8.decode(bytes).0.replace(['\0', '\x1a'], "").replace("\r\n", "\n");
    let mut file = TouchstoneParser::default();
    for (index, line) in text.split(['\n', '\r']).enumerate() {
        let line = line.split('!').next().unwrap_or_default().trim();
        if line.eq_ignore_ascii_case("[End]") {
            break;
        }
        file.read(line).map_err(|fault| Error::Line(index + 1, fault))?;
    }
    let options = file.options.filter(|_| !file.points.is_empty()).ok_or(Error::Empty)?;
    if let Some(announced) = file.announced.filter(|count| *count != file.points.len()) {
        return Err(Error::Count { announced, found: file.points.len() });
    }
    Ok(Sweep { reference: options.reference, points: file.points })
}

#[derive(Default)]
struct TouchstoneParser {
    options: Option<OptionLine>,
    version_2: bool,
    announced: Option<usize>,
    section: Section,
    points: Vec<Point>,
}

#[derive(Default, PartialEq)]
enum Section {
    #[default]
    Data,
    Reference,
    Information,
}

impl TouchstoneParser {
    fn read(&mut self, line: &str) -> Result<(), LineError> {
        if let Some((name, value)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            return self.keyword(&name.to_ascii_lowercase(), value.trim());
        }
        if line.is_empty() || self.section == Section::Information {
            return Ok(());
        }
        match (&mut self.options, line.strip_prefix('#')) {
            (None, Some(options)) => self.options = Some(OptionLine::parse(options)?),
            (None, None) => return Err(LineError::NoOptions(excerpt(line))),
            // The specification says to ignore every option line after the first.
            (Some(_), Some(_)) => {}
            (Some(options), None) if self.section == Section::Reference => {
                options.reference = resistance(line)?;
                self.section = Section::Data;
            }
            (Some(options), None) => {
                let point = options.point(line, self.version_2)?;
                // Segments of a sweep may share their end points.
                if point.frequency < self.points.last().map_or(Hertz(0.0), |last| last.frequency) {
                    return Err(LineError::Order(point.frequency));
                }
                self.points.push(point);
            }
        }
        Ok(())
    }

    fn keyword(&mut self, name: &str, value: &str) -> Result<(), LineError> {
        match name {
            "version" => self.version_2 = true,
            "number of ports" if value != "1" => return Err(LineError::Ports(excerpt(value))),
            "number of frequencies" => self.announced = Some(number(value)? as usize),
            "begin information" => self.section = Section::Information,
            "end information" => self.section = Section::Data,
            "reference" => {
                self.section = Section::Reference;
                self.read(value)?;
            }
            _ => {}
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
enum Parameter {
    Scattering,
    Admittance,
    Impedance,
}

struct OptionLine {
    hertz_per_unit: f64,
    parameter: Parameter,
    format: fn(f64, f64) -> Complex64,
    reference: Ohms,
}

impl OptionLine {
    /// The words may come in any order, and default to `GHz S MA R 50`.
    fn parse(line: &str) -> Result<Self, LineError> {
        let magnitude_angle =
            |magnitude, degrees: f64| Complex64::from_polar(magnitude, degrees.to_radians());
        let mut options = Self {
            hertz_per_unit: 1e9,
            parameter: Parameter::Scattering,
            format: magnitude_angle,
            reference: Ohms(50.0),
        };
        let mut words = line.split_whitespace();
        while let Some(word) = words.next() {
            match word.to_ascii_uppercase().as_str() {
                "HZ" => options.hertz_per_unit = 1.0,
                "KHZ" => options.hertz_per_unit = 1e3,
                "MHZ" => options.hertz_per_unit = 1e6,
                "GHZ" => options.hertz_per_unit = 1e9,
                "S" => options.parameter = Parameter::Scattering,
                "Y" => options.parameter = Parameter::Admittance,
                "Z" => options.parameter = Parameter::Impedance,
                "RI" => options.format = Complex64::new,
                "MA" => options.format = magnitude_angle,
                "DB" => {
                    options.format = |db, degrees| {
                        Complex64::from_polar(10_f64.powf(db / 20.0), degrees.to_radians())
                    };
                }
                "R" => options.reference = resistance(words.next().unwrap_or_default())?,
                _ => return Err(LineError::Option(excerpt(word))),
            }
        }
        Ok(options)
    }

    fn point(&self, line: &str, version_2: bool) -> Result<Point, LineError> {
        let fields = fields(line);
        let [frequency, a, b] = fields[..] else { return Err(LineError::Columns(fields.len())) };
        let hertz =
            Some(number(frequency)? * self.hertz_per_unit).filter(|hertz| hertz.is_finite());
        let frequency = Hertz(hertz.ok_or_else(|| LineError::Number(excerpt(frequency)))?);
        let value = (self.format)(number(a)?, number(b)?);
        // Version 1 normalises Y and Z to the reference; version 2 does not.
        let ohms = if version_2 { self.reference.0 } else { 1.0 };
        let s11 = match self.parameter {
            Parameter::Scattering => value,
            Parameter::Admittance => bilinear(value.scale(ohms)),
            Parameter::Impedance => bilinear(value.scale(ohms.recip())).scale(-1.0),
        };
        let passive = s11.norm() <= MAX_REFLECTION_MAGNITUDE;
        passive.then_some(Point { frequency, s11 }).ok_or(LineError::Gain(s11.norm()))
    }
}

/// Splits a line into values. Some analysers separate values with commas, and others write a
/// decimal comma.
fn fields(line: &str) -> Vec<&str> {
    let split = |comma: bool| -> Vec<_> {
        line.split(|c: char| c.is_whitespace() || c == ';' || (comma && c == ','))
            .map(|field| field.trim_end_matches(','))
            .filter(|field| !field.is_empty())
            .collect()
    };
    Some(split(false)).filter(|fields| fields.len() >= 3).unwrap_or_else(|| split(true))
}

fn number(text: &str) -> Result<f64, LineError> {
    let value = text.replace(',', ".").replace('−', "-").parse().ok();
    value.filter(|value: &f64| value.is_finite()).ok_or_else(|| LineError::Number(excerpt(text)))
}

fn resistance(text: &str) -> Result<Ohms, LineError> {
    Some(Ohms(number(text)?)).filter(|ohms| ohms.0 > 0.0).ok_or(LineError::Reference)
}

fn excerpt(text: &str) -> String {
    text.chars().take(40).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Each text is one measurement of `30 - j40` ohms at 866 MHz.
    #[test]
    fn reads_one_measurement_however_it_is_written() {
        let utf16: Vec<_> =
            "\u{feff}# MHz RI\r\n866 0 -.5".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for text in [
            &b"# Hz S RI R 50\n866000000 0 -0.5"[..],
            b"! 23 \xb0C\r#khz ma\r8.66E+05\t0.5\t-90 ! marker 1\r",
            b"\xef\xbb\xbf# R 50.0 DB S MHZ\n\n 866 -6.0206 270\n# Hz\n",
            b"#\n0,866 0,5 -90,0",
            b"# MHz RI\n866,0.0,-0.5",
            b"# MHz RI\n866, 0.0, -0.5",
            b"# MHz Z RI\n866 0.6 -0.8",
            b"# MHz Y RI\n866 0.6 0.8",
            b"[Version] 2.0\n# MHz Z RI R 75\n[Number of Ports] 1\n[Reference]\n50\n\
              [Number of Frequencies] 1\n[Network Data]\n866 30 -40\n[End]\nignored",
            &utf16,
            &utf16[2..],
        ] {
            let Sweep { reference, points } = parse(text).unwrap();
            let [Point { frequency, s11 }] = points[..] else { panic!("{points:?}") };
            assert_eq!((reference, frequency.0.round()), (Ohms(50.0), 866e6));
            assert!(s11.re.abs() + (s11.im + 0.5).abs() < 1e-6, "{}", text.escape_ascii());
        }
    }

    #[test]
    fn names_the_line_and_the_fault() {
        for (text, expected_message) in [
            ("! nothing\n# Hz", "holds no measurements"),
            ("1 0 0", "line 1: expected an option line"),
            ("# THz", "line 1: \"THz\" is not a frequency unit"),
            ("# R 0", "must be above 0"),
            ("#\r\n1 0 0\r\n2 NaN 0", "line 3: \"NaN\" is not a number"),
            ("#\n1 0 0 0 0 0 0 0 0", "found 9 values"),
            ("#\n2 0 0\n1 0 0", "line 3: frequencies must rise"),
            ("# RI\n1 -0.1 -170", "name the right format"),
            ("[Version] 2.0\n#\n[Number of Ports] 2", "has 2 ports"),
            ("#\n[Number of Frequencies] 2\n1 0 0", "announces 2 frequencies but holds 1"),
        ] {
            let error = parse(text.as_bytes()).unwrap_err().to_string();
            assert!(error.contains(expected_message), "{text:?}: {error}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]

        #[test]
        fn gives_only_finite_points(text in "#( [YZ]| DB| RI)?(\n(-?[01]|1e308)( (-?[01]|1e308)){2}){1,3}") {
            for point in parse(text.as_bytes()).map(|sweep| sweep.points).unwrap_or_default() {
                prop_assert!(point.frequency.0.is_finite() && point.s11.norm().is_finite());
            }
        }
    }
}
