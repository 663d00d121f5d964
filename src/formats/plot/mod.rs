//! Draws a [`Chart`] as SVG, with its limits, excursions, gaps and sources.
//!
//! Only presentation attributes are used, so a plot needs no style sheet and suits any content
//! security policy. Widths are percentages and heights are pixels, so a plot fills the width that
//! it is given while its text keeps its size.

mod axes;
mod excursion;
#[cfg(test)]
mod tests;

use askama::Template;
use askama::filters::HtmlSafe;
pub use excursion::{ExcursionRules, PlotExcursion, excursions};

use self::axes::{Axes, Tick};
use crate::domain::exposure::{Bucket, Chart, Source, TemperatureLimit, Wording};
use crate::domain::units::{Period, Temperature};

const HEIGHT: f64 = 260.0;
const SPARKLINE_HEIGHT: f64 = 48.0;
/// The least width of a gap or an excursion, in percent, so that the shortest can be seen.
const MIN_STRIP_WIDTH: f64 = 0.4;

/// A `<figure>` with the drawing and its key.
#[derive(Debug, Template)]
#[template(path = "parts/plot.html")]
pub struct Plot {
    description: String,
    temperatures: Vec<Tick>,
    times: Vec<Tick>,
    limits: Vec<Tick>,
    excursions: Vec<Strip>,
    gaps: Vec<Strip>,
    vouched_gaps: Vec<Strip>,
    traces: Vec<Trace>,
    axes: Axes,
}

impl HtmlSafe for Plot {}

impl Plot {
    pub fn new(chart: &Chart, limits: &[TemperatureLimit], wording: &Wording) -> Self {
        // The mildest warm limit is always in sight, to show how far from harm the wine stayed.
        let mildest = limits.iter().filter_map(|limit| match limit {
            TemperatureLimit::Above(temperature) => Some(*temperature),
            TemperatureLimit::Below(_) => None,
        });
        let axes = Axes::new(period(chart), extremes(chart).chain(mildest.min()), HEIGHT);
        let gaps = |vouched| {
            let gaps = chart.gaps.iter().filter(|gap| gap.vouched == vouched);
            gaps.map(|gap| Strip::new(&axes, Period { from: gap.from, to: gap.to })).collect()
        };
        // One translucent layer for each limit, so that the worst stretches are the darkest.
        let distinct = limits.iter().enumerate().filter(|(at, it)| !limits[..*at].contains(it));
        let layers = distinct.flat_map(|(_, limit)| excursions(chart, &[*limit]));
        Self {
            description: describe(chart, excursions(chart, limits).len(), wording),
            temperatures: axes.temperatures(wording.scale),
            times: axes.times(&wording.zone),
            limits: limit_lines(&axes, limits, wording),
            excursions: layers.map(|found| Strip::new(&axes, found.period)).collect(),
            gaps: gaps(false),
            vouched_gaps: gaps(true),
            traces: traces(chart, &axes),
            axes,
        }
    }

    /// Where the line passes a bucket: a percentage of the width, and pixels from the top.
    pub fn position(&self, bucket: &Bucket) -> (f64, f64) {
        (
            self.axes.x(bucket.from).midpoint(self.axes.x(bucket.to)),
            self.axes.y(drawn_value(bucket)),
        )
    }
}

/// The curve alone, without axes or key, small enough for a card.
#[derive(Debug, Template)]
#[template(path = "parts/sparkline.html")]
pub struct Sparkline {
    traces: Vec<Trace>,
}

impl HtmlSafe for Sparkline {}

impl Sparkline {
    pub fn new(chart: &Chart) -> Self {
        Self { traces: traces(chart, &Axes::new(period(chart), extremes(chart), SPARKLINE_HEIGHT)) }
    }
}

/// A stretch of time, in percent of the width.
#[derive(Debug)]
struct Strip {
    x: f64,
    width: f64,
}

impl Strip {
    fn new(axes: &Axes, period: Period) -> Self {
        let x = axes.x(period.from).min(100.0 - MIN_STRIP_WIDTH);
        Self { x, width: (axes.x(period.to) - x).max(MIN_STRIP_WIDTH) }
    }
}

/// The samples of one source, as SVG paths.
#[derive(Debug)]
struct Trace {
    name: &'static str,
    colour: &'static str,
    /// The ribbon's dash pattern, which tells the sources apart without colour too.
    dashes: &'static str,
    /// A line along the foot of the plot, wherever this source has samples.
    ribbon: String,
    /// The curve through each bucket's [`drawn_value`].
    line: String,
    /// The area between the lowest and the highest values, so that no peak is lost.
    band: String,
}

impl Trace {
    /// `None` stands for the suspects, whatever their source.
    fn new(source: Option<Source>) -> Self {
        let (colour, dashes) = match source {
            Some(Source::Stopper) => ("#6d1a36", "none"),
            Some(Source::Lot) => ("#1f5d99", "2 2"),
            Some(Source::Zone) => ("#17695f", "8 3"),
            None => ("#a35a00", "1 5"),
        };
        Self {
            name: source.map_or("May apply to this bottle", source_name),
            colour,
            dashes,
            ribbon: String::new(),
            line: String::new(),
            band: String::new(),
        }
    }

    /// Draws buckets with no gap between them, starting from the one `before` them.
    fn draw(&mut self, axes: &Axes, before: Option<&Bucket>, run: &[Bucket]) {
        let point = |bucket: &Bucket, value| {
            format!(" {:.2},{}", axes.x(bucket.from).midpoint(axes.x(bucket.to)), axes.y(value))
        };
        let values: String =
            before.into_iter().chain(run).map(|b| point(b, drawn_value(b))).collect();
        let highs = run.iter().map(|bucket| point(bucket, bucket.max));
        let lows = run.iter().rev().map(|bucket| point(bucket, bucket.min));
        if let Some((first, last)) = before.or(run.first()).zip(run.last()) {
            self.ribbon += &format!("M{},{HEIGHT}H{}", axes.x(first.from), axes.x(last.to));
        }
        // `h0`, a step of no length, makes a lone sample show as a dot.
        self.line += &format!("M{values}h0");
        self.band += &format!("M{}z", highs.chain(lows).collect::<String>());
    }
}

pub fn source_name(source: Source) -> &'static str {
    match source {
        Source::Stopper => "Stopper",
        Source::Lot => "Shipment logger",
        Source::Zone => "Room sensor",
    }
}

fn period(chart: &Chart) -> Period {
    Period { from: chart.from, to: chart.to }
}

fn extremes(chart: &Chart) -> impl Iterator<Item = Temperature> + Clone {
    chart.buckets.iter().flat_map(|bucket| [bucket.min, bucket.max])
}

/// One trace for each source, and one for the suspects. A witness's line is broken at a gap, since
/// nobody knows what happened there. Suspects' lines are drawn through gaps.
fn traces(chart: &Chart, axes: &Axes) -> Vec<Trace> {
    let is_joined = |a: &Bucket, b: &Bucket| {
        let later = chart.gaps.partition_point(|gap| gap.to <= a.to);
        a.suspect && b.suspect || chart.gaps.get(later).is_none_or(|gap| gap.from >= b.from)
    };
    let source = |bucket: &Bucket| (!bucket.suspect).then_some(bucket.source);
    let mut traces = std::collections::BTreeMap::new();
    for stretch in chart.buckets.chunk_by(is_joined) {
        let mut before = None;
        for run in stretch.chunk_by(|a, b| source(a) == source(b)) {
            let key = (run[0].suspect, source(&run[0]));
            traces.entry(key).or_insert_with(|| Trace::new(key.1)).draw(axes, before, run);
            before = run.last();
        }
    }
    traces.into_values().collect()
}

/// The lines that mark the limits, from the bottom up. A line that is too near the last labelled
/// one gets no label.
fn limit_lines(axes: &Axes, limits: &[TemperatureLimit], wording: &Wording) -> Vec<Tick> {
    let temperatures: std::collections::BTreeSet<_> = limits
        .iter()
        .map(|(TemperatureLimit::Above(at) | TemperatureLimit::Below(at))| *at)
        .collect();
    let mut labelled = f64::INFINITY;
    let line = |temperature| {
        let mut tick = Tick { at: axes.y(temperature), label: String::new() };
        if labelled - tick.at >= 14.0 {
            labelled = tick.at;
            tick.label = wording.scale.show(temperature);
        }
        tick
    };
    temperatures.into_iter().filter(|t| axes.has_room_for(*t)).map(line).collect()
}

/// The plot in words, for those who cannot see it.
fn describe(chart: &Chart, excursions: usize, wording: &Wording) -> String {
    let dates = wording.dates(period(chart));
    let Some((low, high)) = extremes(chart).min().zip(extremes(chart).max()) else {
        return format!("No temperatures, {dates}.");
    };
    let [low, high] = [low, high].map(|temperature| wording.scale.show(temperature));
    let gaps = chart.gaps.len();
    format!("Temperatures from {low} to {high}, {dates}. Excursions: {excursions}. Gaps: {gaps}.")
}

/// The temperature at which a bucket is drawn: its mean, or for suspects the worse extreme.
/// Suspects can come from two zones at once, and their mean is a value that no thermometer read.
fn drawn_value(bucket: &Bucket) -> Temperature {
    if bucket.suspect { bucket.min.worse(bucket.max) } else { bucket.mean }
}
