//! Lengths of time as they are written in settings, such as `10s` or `60d`.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use super::{Seconds, serde_as_text};

/// A length of time such as `200ms`, `10s`, `5m`, `1h30m` or `60d`, of at most 100 years.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Interval(Duration);

#[derive(Debug, thiserror::Error)]
#[error(r#"{0:?} is not a length of time such as "200ms", "10s", "5m", "12h" or "60d""#)]
pub struct BadInterval(String);

impl Interval {
    const MAX_DURATION: Duration = Duration::from_hours(100 * 366 * 24);

    pub const fn from_millis(millis: u64) -> Self {
        Self(Duration::from_millis(millis))
    }

    pub const fn from_secs(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }

    pub const fn duration(self) -> Duration {
        self.0
    }

    /// Rounded down to whole seconds.
    pub const fn seconds(self) -> Seconds {
        Seconds(self.0.as_secs() as i64)
    }
}

impl From<Seconds> for Interval {
    fn from(seconds: Seconds) -> Self {
        Self::from_secs(seconds.0.unsigned_abs())
    }
}

impl FromStr for Interval {
    type Err = BadInterval;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let span: Option<jiff::Span> = text.trim().parse().ok();
        span.and_then(|span| span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).ok())
            .and_then(|duration| Duration::try_from(duration).ok())
            .filter(|duration| *duration <= Self::MAX_DURATION)
            .map(Self)
            .ok_or_else(|| BadInterval(text.to_owned()))
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let millis = self.0.as_millis();
        let (size, unit) = [(86_400_000, "d"), (3_600_000, "h"), (60_000, "m"), (1000, "s")]
            .into_iter()
            .find(|(size, _)| millis >= *size && millis.is_multiple_of(*size))
            .unwrap_or((1, "ms"));
        write!(f, "{}{unit}", millis / size)
    }
}

serde_as_text!(Interval);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_writes_every_unit() {
        for (text, millis) in
            [("200ms", 200), ("10s", 10_000), ("90m", 5_400_000), ("2d", 172_800_000)]
        {
            assert_eq!(text.parse::<Interval>().unwrap(), Interval::from_millis(millis));
            assert_eq!(Interval::from_millis(millis).to_string(), text);
        }
    }

    #[test]
    fn refuses_what_has_no_fixed_positive_length() {
        for text in ["10", "-5m", "1 month", "soon", "999999d"] {
            assert!(text.parse::<Interval>().is_err(), "{text}");
        }
    }
}
