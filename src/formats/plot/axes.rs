//! A plot's axes: where each time and temperature is drawn, and which round values get labels.

use jiff::civil::{DateTime, date};
use jiff::tz::TimeZone;
use jiff::{Span, ToSpan};

use crate::domain::units::{Period, Scale, Seconds, Temperature, Timestamp};

/// As many labels as fit side by side on a phone.
const MAX_TIME_LABELS: i64 = 6;
const MAX_TEMPERATURE_LABELS: f64 = 6.0;

/// A label, at a percentage of the width or at so many pixels from the top.
#[derive(Debug, Clone, PartialEq)]
pub struct Tick {
    pub at: f64,
    pub label: String,
}

#[derive(Debug, Clone, Copy)]
pub struct Axes {
    period: Period,
    coldest: f64,
    warmest: f64,
    height: f64,
}

impl Axes {
    /// Axes that fit all of `temperatures` with a margin, so that a steady cellar looks steady.
    pub fn new(
        period: Period,
        temperatures: impl Iterator<Item = Temperature> + Clone,
        height: f64,
    ) -> Self {
        let [low, high] = [temperatures.clone().min(), temperatures.max()]
            .map(|extreme| extreme.unwrap_or(Temperature::CELLAR).celsius());
        let margin = ((high - low) * 0.12).max(1.5);
        Self { period, coldest: low - margin, warmest: high + margin, height }
    }

    /// A percentage of the width.
    pub fn x(&self, at: Timestamp) -> f64 {
        let share = (at - self.period.from).0 as f64 / self.period.length().0.max(1) as f64;
        (share.clamp(0.0, 1.0) * 10_000.0).round() / 100.0
    }

    /// Pixels from the top.
    pub fn y(&self, temperature: Temperature) -> f64 {
        let share = (self.warmest - temperature.celsius()) / (self.warmest - self.coldest);
        (share * self.height * 10.0).round() / 10.0
    }

    /// Whether a line at `temperature` would leave room for its label above it.
    pub fn has_room_for(&self, temperature: Temperature) -> bool {
        (16.0..self.height).contains(&self.y(temperature))
    }

    pub fn temperatures(&self, scale: Scale) -> Vec<Tick> {
        let (factor, zero) = if scale == Scale::Celsius { (1.0, 0.0) } else { (1.8, 32.0) };
        let [low, high] = [self.coldest, self.warmest].map(|celsius| celsius * factor + zero);
        let fits = |step: &f64| (high - low) / step <= MAX_TEMPERATURE_LABELS;
        let step = [1.0, 2.0, 5.0, 10.0, 20.0, 50.0].into_iter().find(fits).unwrap_or(200.0);
        ((low / step).ceil() as i32..=(high / step).floor() as i32)
            .filter_map(|index| {
                Temperature::from_celsius((f64::from(index) * step - zero) / factor)
            })
            .filter(|temperature| self.has_room_for(*temperature))
            .map(|temperature| Tick { at: self.y(temperature), label: scale.show(temperature) })
            .collect()
    }

    /// Round times on the clocks of `zone`, but none so near an edge that its label would be cut.
    pub fn times(&self, zone: &TimeZone) -> Vec<Tick> {
        let [first, last] =
            [self.period.from, self.period.to].map(|at| at.in_zone(zone).datetime());
        let (origin, step, format) = tick_spacing(first, self.period.length());
        let tick = |time: DateTime| {
            let at = time.to_zoned_datetime(zone.clone()).ok()?.timestamp().as_second();
            let is_new_day = format == TIME_FORMAT && (time.hour(), time.minute()) == (0, 0);
            let label = time.strftime(if is_new_day { DAY_FORMAT } else { format }).to_string();
            Some(Tick { at: self.x(Timestamp::from_unix(at)), label })
        };
        (origin.series(step).skip_while(|time| *time < first).take_while(|time| *time <= last))
            .filter_map(tick)
            .filter(|tick| (6.0..=94.0).contains(&tick.at))
            .collect()
    }
}

const TIME_FORMAT: &str = "%H:%M";
const DAY_FORMAT: &str = "%-d %b";

/// Chooses the time labels. Returns a round time not after `first` to count from, the step between
/// labels, and their format.
fn tick_spacing(first: DateTime, length: Seconds) -> (DateTime, Span, &'static str) {
    let min_step = length.0 / MAX_TIME_LABELS;
    let step =
        |steps: &[i64], unit: Seconds| steps.iter().copied().find(|step| step * unit.0 >= min_step);
    let new_year = |year| date(year, 1, 1).at(0, 0, 0, 0);
    if let Some(minutes) = step(&[1, 5, 15, 30, 60, 120, 180, 360, 720], Seconds::minutes(1)) {
        (first.start_of_day(), minutes.minutes(), TIME_FORMAT)
    } else if let Some(days) = step(&[1, 2, 4, 7, 14], Seconds::days(1)) {
        (first.start_of_day(), days.days(), DAY_FORMAT)
    } else if let Some(months) = step(&[1, 2, 3, 6], Seconds::days(31)) {
        (new_year(first.year()), months.months(), "%b ’%y")
    } else {
        let years = step(&[1, 2, 5, 10, 50], Seconds::days(366)).unwrap_or(2000);
        (new_year(first.year()), years.years(), "%Y")
    }
}
