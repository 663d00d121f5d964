//! Draws a sweep as SVG, to check by eye that the right resonance was found.

use std::fmt;

use super::Hertz;
use super::reflection::{bilinear, reciprocal};
use super::sweep::{Point, Resonance, Sweep};

const LEFT: f64 = 70.0;
const WIDTH: f64 = 680.0;
const HEIGHT: f64 = 200.0;

/// Displays as an SVG document.
pub struct Plot<'a> {
    pub sweep: &'a Sweep,
    pub resonance: Option<Resonance>,
}

impl fmt::Display for Plot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 800 560" font-family="sans-serif" font-size="13">
<title>Sweep of an open line</title>
<rect width="800" height="560" fill="white"/>"#
        )?;
        self.panel(f, 40.0, "Imaginary part of S11", &["-1", "-0.5", "0", "0.5", "1"], |point| {
            point.s11.im.midpoint(1.0)
        })?;
        let decades = ["0.1", "1", "10", "100", "1k", "10k", "100k"];
        self.panel(f, 320.0, "Input resistance, Ω", &decades, |point| {
            let ohms = reciprocal(bilinear(point.s11)).re * self.sweep.reference.0;
            (ohms.max(0.1).log10() + 1.0) / 6.0
        })?;
        writeln!(f, "</svg>")
    }
}

impl Plot<'_> {
    /// `level` places a point between the first label, at 0, and the last, at 1.
    fn panel(
        &self,
        f: &mut fmt::Formatter<'_>,
        top: f64,
        title: &str,
        labels: &[&str],
        level: impl Fn(&Point) -> f64,
    ) -> fmt::Result {
        let stop = self.sweep.points.last().map_or(1.0, |last| last.frequency.0.max(1.0));
        let x = |hertz: f64| LEFT + WIDTH * hertz / stop;
        let y = |level: f64| top + HEIGHT * (1.0 - level.clamp(0.0, 1.0));
        writeln!(f, r#"<text x="{LEFT}" y="{}" font-weight="bold">{title}</text>"#, top - 22.0)?;
        for (index, label) in labels.iter().enumerate() {
            let y = y(index as f64 / (labels.len() - 1) as f64);
            writeln!(f, r#"<path d="M{LEFT} {y:.1}h{WIDTH}" stroke="gainsboro"/>"#)?;
            writeln!(f, r#"<text x="62" y="{y:.1}" dy="4" text-anchor="end">{label}</text>"#)?;
        }
        let mut vertical_line = |hertz: f64, colour: &str, label_y: f64, label: String| {
            let x = x(hertz);
            writeln!(f, r#"<path d="M{x:.1} {top}v{HEIGHT}" stroke="{colour}"/>"#)?;
            writeln!(f, r#"<text x="{x:.1}" y="{label_y}" text-anchor="middle">{label}</text>"#)
        };
        let step = round_step(stop / 8.0);
        for hertz in (0..=8).map(|index| f64::from(index) * step).filter(|hertz| *hertz <= stop) {
            vertical_line(hertz, "gainsboro", top + HEIGHT + 18.0, Hertz(hertz).to_string())?;
        }
        if let Some(Resonance { frequency, .. }) = self.resonance {
            vertical_line(frequency.0 / 4.0, "steelblue", top - 5.0, "f0/4".into())?;
            vertical_line(frequency.0, "steelblue", top - 5.0, format!("f0 = {frequency}"))?;
        }
        write!(f, r#"<polyline fill="none" stroke="darkred" stroke-width="1.5" points=""#)?;
        for point in &self.sweep.points {
            write!(f, "{:.1},{:.1} ", x(point.frequency.0), y(level(point)))?;
        }
        writeln!(f, r#""/>"#)
    }
}

/// The smallest of 1, 2, 5, 10, 20 and so on that is at least `min_step`.
fn round_step(min_step: f64) -> f64 {
    let decade = 10_f64.powf(min_step.log10().floor());
    decade * [1.0, 2.0, 5.0].into_iter().find(|digit| digit * decade >= min_step).unwrap_or(10.0)
}
