//! Finds the resonance and impedance of an open-ended line from a network analyser's sweep.
//!
//! The thesis reads its values off the trace. Here they come from a parabola fitted to the
//! admittance, which is smooth where the impedance peaks, so noise and spacing matter little.

use num_complex::Complex64;

use super::reflection::{bilinear, reciprocal};
use super::{Hertz, Ohms};

/// How far the fit reaches on either side, as a share of the resonant frequency.
const FIT_HALF_WIDTH: f64 = 0.05;

#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub frequency: Hertz,
    pub s11: Complex64,
}

/// Points in rising order of frequency.
#[derive(Debug)]
pub struct Sweep {
    pub reference: Ohms,
    pub points: Vec<Point>,
}

#[derive(Debug, Clone, Copy)]
pub struct Resonance {
    /// Where the line is half a wavelength long.
    pub frequency: Hertz,
    pub peak_resistance: Ohms,
    /// The line's characteristic impedance.
    pub impedance: Ohms,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Error {
    #[error(
        "the sweep ends at {0} with no half-wave resonance; raise the stop frequency or use a \
         longer strip, and check that the strip's far end is open"
    )]
    NoResonance(Hertz),
    #[error("the sweep starts too near the resonance at {0}; start it below a fifth of that")]
    StartsTooHigh(Hertz),
    #[error("the sweep has too few points near {0}; sweep again with more points")]
    TooCoarse(Hertz),
    #[error(
        "near {0} the sweep does not behave like an open line with some loss; calibrate the \
         analyser at the strip's connector and sweep again"
    )]
    NotALine(Hertz),
}

impl Sweep {
    pub fn resonance(&self) -> Result<Resonance, Error> {
        let rough = self.rough_resonance()?;
        let half_width = rough * FIT_HALF_WIDTH;
        let not_a_line = Error::NotALine(Hertz(rough));
        // Newton's method, to where the susceptance is zero.
        let mut f0 = rough;
        for _ in 0..4 {
            let (admittance, slope) = self.fit(f0, half_width)?;
            f0 -= admittance.im / slope.im;
            if !(rough - 2.0 * half_width..rough + 2.0 * half_width).contains(&f0) {
                return Err(not_a_line);
            }
        }
        let peak_resistance = self.fit(f0, half_width)?.0.re.recip();

        let impedance_at = |frequency: f64| match self.points.first() {
            Some(first) if first.frequency.0 <= frequency => {
                Ok(reciprocal(self.fit(frequency, half_width)?.0))
            }
            _ => Err(Error::StartsTooHigh(Hertz(f0))),
        };
        let attenuation = attenuation(impedance_at(f0 / 4.0)?);
        let impedance = line_impedance(attenuation, impedance_at(f0 / 4.0 / (1.0 + attenuation))?);
        if !(impedance > 0.0 && peak_resistance > impedance && peak_resistance.is_finite()) {
            return Err(not_a_line);
        }
        Ok(Resonance {
            frequency: Hertz(f0),
            peak_resistance: Ohms(peak_resistance),
            impedance: Ohms(impedance),
        })
    }

    /// The first frequency at which the line turns from inductive to capacitive, having been
    /// capacitive below half of that frequency and inductive above the half. Crossings that noise
    /// makes lack this pattern.
    fn rough_resonance(&self) -> Result<f64, Error> {
        let mut inductive_before = vec![0];
        for (index, point) in self.points.iter().enumerate() {
            inductive_before.push(inductive_before[index] + usize::from(point.s11.im > 0.0));
        }
        let inductive_share = |from: f64, to: f64| {
            let from = self.index_of(from);
            let to = self.index_of(to);
            let inductive = inductive_before[to] - inductive_before[from];
            (to >= from + 3).then(|| inductive as f64 / (to - from) as f64)
        };
        let mut crossings = (self.points.array_windows())
            .filter(|[below, above]| below.s11.im > 0.0 && above.s11.im <= 0.0)
            .map(|[below, above]| below.frequency.0.midpoint(above.frequency.0))
            .filter(|f| inductive_share(0.55 * f, *f).is_some_and(|share| share > 0.8));
        let below_half = |f: &f64| inductive_share(0.1 * f, 0.45 * f);
        let mut likely =
            crossings.clone().filter(|f| below_half(f).is_some_and(|share| share < 0.2));
        // Among the first few points, noise alone can make the whole pattern.
        if let Some(f) = likely.clone().find(|f| self.fit(*f, f * FIT_HALF_WIDTH).is_ok()) {
            return Ok(f);
        }
        if let Some(f) = likely.next_back() {
            return Err(Error::TooCoarse(Hertz(f)));
        }
        let start = self.points.first().map_or(0.0, |first| first.frequency.0);
        let stop = self.points.last().map_or(Hertz(0.0), |last| last.frequency);
        Err(match crossings.next() {
            Some(f) if start > f / 4.0 => Error::StartsTooHigh(Hertz(f)),
            Some(f) if below_half(&f).is_none() => Error::TooCoarse(Hertz(f)),
            _ => Error::NoResonance(stop),
        })
    }

    fn index_of(&self, frequency: f64) -> usize {
        self.points.partition_point(|point| point.frequency.0 < frequency)
    }

    /// The admittance at `centre` and its slope per hertz, by least squares.
    fn fit(&self, centre: f64, half_width: f64) -> Result<(Complex64, Complex64), Error> {
        let near =
            &self.points[self.index_of(centre - half_width)..self.index_of(centre + half_width)];
        if near.chunk_by(|a, b| a.frequency == b.frequency).count() < 3 {
            return Err(Error::TooCoarse(Hertz(centre)));
        }
        let fit = |part: fn(Complex64) -> f64| {
            parabola(near.iter().map(|point| {
                (
                    (point.frequency.0 - centre) / half_width,
                    part(bilinear(point.s11)) / self.reference.0,
                )
            }))
        };
        let re = fit(|y| y.re);
        let im = fit(|y| y.im);
        Ok((Complex64::new(re.0, im.0), Complex64::new(re.1, im.1).scale(half_width.recip())))
    }
}

/// The value and slope at zero of the parabola nearest to these points, by Cramer's rule.
fn parabola(points: impl Iterator<Item = (f64, f64)> + Clone) -> (f64, f64) {
    let column = |first: i32, weight: fn(f64) -> f64| {
        [0, 1, 2].map(|row| points.clone().map(|(x, y)| weight(y) * x.powi(first + row)).sum())
    };
    let determinant = |[a, b, c]: [[f64; 3]; 3]| {
        a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0])
            + a[2] * (b[0] * c[1] - b[1] * c[0])
    };
    let [a, b, c] = [0, 1, 2].map(|first| column(first, |_| 1.0));
    let y = column(0, |y| y);
    let whole = determinant([a, b, c]);
    (determinant([y, b, c]) / whole, determinant([a, y, c]) / whole)
}

/// The tanh of the line's attenuation, from its input impedance at an eighth of a wavelength.
fn attenuation(input: Complex64) -> f64 {
    (input.re / (input.norm() - input.im)).max(0.0)
}

fn line_impedance(attenuation: f64, input: Complex64) -> f64 {
    -input.im * (1.0 + attenuation.powi(2)) / (1.0 - attenuation.powi(2))
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;
    use std::ops::Range;

    use proptest::prelude::*;

    use super::*;

    /// An open line that resonates at 1 GHz, where it loses `nepers`.
    fn open_line(z0: f64, nepers: f64, gigahertz: Range<f64>, points: u32) -> Sweep {
        let point = |index| {
            let f = gigahertz.start
                + (gigahertz.end - gigahertz.start) * f64::from(index) / f64::from(points - 1);
            let tanh = bilinear(Complex64::from_polar((-2.0 * nepers * f).exp(), -2.0 * PI * f));
            Point { frequency: Hertz(f * 1e9), s11: bilinear(tanh.scale(50.0 / z0)) }
        };
        Sweep { reference: Ohms(50.0), points: (0..points).map(point).collect() }
    }

    #[test]
    fn follows_the_worked_example_of_the_thesis() {
        let a = attenuation(Complex64::new(12.0, -121.95));
        assert!((a - 0.0491).abs() < 5e-5, "{a}");
        assert!((line_impedance(a, Complex64::new(12.0, -131.25)) - 131.88).abs() < 5e-3);
    }

    #[test]
    fn finds_a_peak_that_falls_between_points() {
        let found = open_line(50.0, 0.005, 0.01..3.3, 201).resonance().unwrap();
        assert!((found.frequency.0 / 1e9 - 1.0).abs() < 1e-3, "{found:?}");
        assert!((found.peak_resistance.0 / 10_000.0 - 1.0).abs() < 0.01, "{found:?}");
    }

    #[test]
    fn says_what_to_change_in_a_sweep_it_cannot_use() {
        for (gigahertz, nepers, points, advice) in [
            (0.01..0.9, 0.03, 401, "raise the stop frequency"),
            (0.3..1.5, 0.03, 401, "at 1 GHz; start it below a fifth"),
            (0.7..2.5, 0.03, 401, "the sweep starts too near"),
            (0.01..1.5, 0.03, 21, "more points"),
            (0.01..1.5, -0.01, 401, "calibrate"),
        ] {
            let error = open_line(150.0, nepers, gigahertz, points).resonance().unwrap_err();
            assert!(error.to_string().contains(advice), "{advice}: {error}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        /// The method's own loss correction overstates the impedance by about 0.4 times the loss.
        #[test]
        fn recovers_a_line_from_a_noisy_sweep(
            z0 in 35.0..170.0, nepers in 0.015..0.05, stop in 1.1..3.0, seed: u64,
        ) {
            let mut sweep = open_line(z0, nepers, 0.001..stop, 801);
            let mut rng = fastrand::Rng::with_seed(seed);
            for (index, Point { s11, .. }) in sweep.points.iter_mut().enumerate() {
                let noise = if index < 10 { 0.3 } else { 0.002 };
                s11.re += noise * (rng.f64() * 2.0 - 1.0);
                s11.im += noise * (rng.f64() * 2.0 - 1.0);
            }
            let found = sweep.resonance().unwrap();
            prop_assert!((found.frequency.0 / 1e9 - 1.0).abs() < 0.002, "{found:?}");
            prop_assert!((found.impedance.0 / z0 - 1.0).abs() < 0.025, "{found:?}");
            prop_assert!((found.peak_resistance.0 * nepers / z0 - 1.0).abs() < 0.1, "{found:?}");
        }
    }
}
