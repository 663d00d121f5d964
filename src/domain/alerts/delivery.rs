//! When a message about an alert is tried again, after its destination did not take it.

use crate::domain::units::{Seconds, Timestamp};

const MAX_BACKOFF: Seconds = Seconds::minutes(10);
/// A destination that asks for a longer pause gets this one, so that a mistake cannot silence it.
const MAX_PAUSE: Seconds = Seconds::hours(6);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    After(Seconds),
    /// No other message goes to this destination meanwhile.
    AllAfter(Seconds),
    Never,
}

impl Retry {
    /// After a failure that may pass. `tries` counts the one that has just failed.
    pub fn with_backoff(tries: i32) -> Self {
        Self::After(backoff(tries))
    }

    /// After a web server's answer other than success, with its `Retry-After` header.
    pub fn after_http(status: u16, retry_after: Option<&str>, tries: i32, now: Timestamp) -> Self {
        match (status, retry_after.and_then(|text| parse_retry_after(text, now))) {
            (_, Some(wait)) => Self::AllAfter(wait.clamp(backoff(tries), MAX_PAUSE)),
            // Too many requests.
            (429, None) => Self::AllAfter(backoff(tries)),
            // Of the client's errors, only a timeout, a conflict and "too early" pass by themselves.
            (400..500, None) if ![408, 409, 425].contains(&status) => Self::Never,
            _ => Self::with_backoff(tries),
        }
    }
}

fn backoff(tries: i32) -> Seconds {
    Seconds(2_i64.saturating_pow(tries.unsigned_abs())).min(MAX_BACKOFF)
}

/// It is a number of seconds or a date (RFC 9110, section 10.2.3). Discord's seconds have a fraction.
fn parse_retry_after(text: &str, now: Timestamp) -> Option<Seconds> {
    let seconds = text.trim().parse::<f64>().ok().map(|seconds| seconds.ceil() as i64);
    let until_date =
        || Some(jiff::fmt::rfc2822::parse(text).ok()?.timestamp().as_second() - now.unix());
    seconds.or_else(until_date).map(Seconds)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_ten_minutes() {
        assert_eq!([1, 2, 9, 10, 500].map(|tries| backoff(tries).0), [2, 4, 512, 600, 600]);
    }

    #[test]
    fn a_servers_answer_says_whether_and_when_to_try_again() {
        let now = "2026-08-03T12:00:00Z".parse().unwrap();
        for (status, retry_after, expected) in [
            (500, None, Retry::After(Seconds(2))),
            (307, None, Retry::After(Seconds(2))),
            (408, None, Retry::After(Seconds(2))),
            (400, None, Retry::Never),
            (410, Some("soon"), Retry::Never),
            (429, None, Retry::AllAfter(Seconds(2))),
            (429, Some("29.5"), Retry::AllAfter(Seconds(30))),
            (503, Some("Mon, 03 Aug 2026 12:02:00 GMT"), Retry::AllAfter(Seconds(120))),
            (503, Some("-5"), Retry::AllAfter(Seconds(2))),
            (503, Some("1e99"), Retry::AllAfter(MAX_PAUSE)),
        ] {
            assert_eq!(Retry::after_http(status, retry_after, 1, now), expected, "{retry_after:?}");
        }
    }
}
