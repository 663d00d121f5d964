//! The time zone and the temperature scale in which a verdict's messages are written.

use jiff::tz::TimeZone;

use crate::domain::units::{Period, Scale, Seconds};

/// How dates and temperatures are written.
#[derive(Debug, Clone)]
pub struct Wording {
    pub zone: TimeZone,
    pub scale: Scale,
}

impl Wording {
    /// The dates of a period, such as `3 to 4 August 2026`.
    pub fn dates(&self, period: Period) -> String {
        let last_moment = (period.to - Seconds(1)).max(period.from);
        let [first, last] = [period.from, last_moment].map(|at| at.in_zone(&self.zone).date());
        let end = last.strftime("%-d %B %Y");
        let start = match first {
            _ if first == last => return end.to_string(),
            _ if first.year() != last.year() => first.strftime("%-d %B %Y"),
            _ if first.month() != last.month() => first.strftime("%-d %B"),
            _ => first.strftime("%-d"),
        };
        format!("{start} to {end}")
    }
}
