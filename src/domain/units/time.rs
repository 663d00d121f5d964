//! Moments and lengths of time, in whole seconds.

use std::fmt;
use std::ops::{Add, AddAssign, Sub};
use std::str::FromStr;

use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Implausible;

/// A whole UTC second, from 1970 to 9998. In JSON it is RFC 3339 text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not an RFC 3339 time from 1970 on, such as 2026-08-03T14:00:00Z")]
pub struct BadTimestamp(String);

impl Timestamp {
    /// Also stands for "since always".
    pub const MIN: Self = Self(0);
    /// Also stands for "for ever".
    pub const MAX: Self = Self(253_370_764_799);
    /// How far ahead of our clock another device's clock may run.
    pub const CLOCK_TOLERANCE: Seconds = Seconds::minutes(5);

    /// Saturates at [`MIN`](Self::MIN) and [`MAX`](Self::MAX), as all arithmetic here does.
    pub const fn from_unix(seconds: i64) -> Self {
        if seconds < Self::MIN.0 {
            Self::MIN
        } else if seconds > Self::MAX.0 {
            Self::MAX
        } else {
            Self(seconds)
        }
    }

    /// Reads the system clock. Code in `domain` and `formats` must not call this, and takes the
    /// time as an argument instead.
    pub fn now() -> Self {
        Self::from_unix(jiff::Timestamp::now().as_second())
    }

    pub const fn unix(self) -> i64 {
        self.0
    }

    /// Refuses a time that is more than [`CLOCK_TOLERANCE`](Self::CLOCK_TOLERANCE) after `now`.
    pub fn check(self, now: Self) -> Result<Self, Implausible> {
        if self > now + Self::CLOCK_TOLERANCE { Err(Implausible::Future(self)) } else { Ok(self) }
    }

    /// The latest multiple of `step` since 1970 that is not after this moment.
    pub fn floor(self, step: Seconds) -> Self {
        Self(self.0 - self.0 % step.0.max(1))
    }

    /// This moment as a local time in `zone`.
    pub fn in_zone(self, zone: &TimeZone) -> jiff::ZonedDateTime {
        self.to_jiff().to_zoned_datetime(zone.clone())
    }

    fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_second(self.0).expect("our range lies within jiff's")
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_jiff().fmt(f)
    }
}

impl FromStr for Timestamp {
    type Err = BadTimestamp;

    /// Fractions of a second are dropped.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().parse::<jiff::Timestamp>().map(|time| time.as_second()) {
            Ok(seconds) if (Self::MIN.0..=Self::MAX.0).contains(&seconds) => Ok(Self(seconds)),
            _ => Err(BadTimestamp(text.chars().take(60).collect())),
        }
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_str(self)
        } else {
            serializer.serialize_i64(self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            super::parse_text(deserializer)
        } else {
            i64::deserialize(deserializer).map(Self::from_unix)
        }
    }
}

/// A length of time. In JSON it is a number of seconds, and it prints as `17 h 59 min` or `60
/// days`.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Seconds(pub i64);

impl Seconds {
    pub const ZERO: Self = Self(0);

    pub const fn minutes(minutes: i64) -> Self {
        Self(minutes * 60)
    }

    pub const fn hours(hours: i64) -> Self {
        Self::minutes(hours * 60)
    }

    pub const fn days(days: i64) -> Self {
        Self::hours(days * 24)
    }
}

impl fmt::Display for Seconds {
    /// Rounds down, so that a limit is never shown as reached before it is.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let minutes = self.0 / 60;
        let hours = self.0 / 3600;
        let days = self.0 / 86_400;
        match self.0 {
            _ if days >= 3 && hours % 24 > 0 && days < 10 => {
                write!(f, "{days} days {} h", hours % 24)
            }
            _ if days >= 3 => write!(f, "{days} days"),
            _ if hours >= 1 && minutes % 60 > 0 => write!(f, "{hours} h {} min", minutes % 60),
            _ if hours >= 1 => write!(f, "{hours} h"),
            _ if minutes >= 1 => write!(f, "{minutes} min"),
            seconds => write!(f, "{seconds} s"),
        }
    }
}

impl Add<Seconds> for Timestamp {
    type Output = Self;

    fn add(self, seconds: Seconds) -> Self {
        Self::from_unix(self.0.saturating_add(seconds.0))
    }
}

impl Sub<Seconds> for Timestamp {
    type Output = Self;

    fn sub(self, seconds: Seconds) -> Self {
        Self::from_unix(self.0.saturating_sub(seconds.0))
    }
}

impl Sub for Timestamp {
    type Output = Seconds;

    fn sub(self, earlier: Self) -> Seconds {
        Seconds(self.0 - earlier.0)
    }
}

impl Add for Seconds {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Seconds {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl AddAssign for Seconds {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_any_offset_and_prints_in_utc() {
        let time: Timestamp = "2026-08-03T16:00:00.9+02:00".parse().unwrap();
        assert_eq!(time.to_string(), "2026-08-03T14:00:00Z");
        assert_eq!(Timestamp::MAX.to_string(), "9998-12-31T23:59:59Z");
    }

    #[test]
    fn refuses_a_time_with_no_offset_or_before_1970() {
        for text in ["2026-08-03T16:00:00", "2026-08-03", "1969-12-31T00:00:00Z", ""] {
            assert!(text.parse::<Timestamp>().is_err(), "{text}");
        }
    }

    #[test]
    fn prints_lengths_in_everyday_units_and_never_rounds_up() {
        let printed = [59, 3599, 64_799, 64_800, 172_800, 262_800, 5_184_000]
            .map(|seconds| Seconds(seconds).to_string());
        assert_eq!(
            printed,
            ["59 s", "59 min", "17 h 59 min", "18 h", "48 h", "3 days 1 h", "60 days"]
        );
    }
}
