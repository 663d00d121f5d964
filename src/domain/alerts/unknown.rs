//! Decides when a bottle whose verdict is `unknown` raises an alert. The result is cached with the
//! verdict.

use crate::domain::exposure::Verdict;
use crate::domain::units::{Seconds, Timestamp};

/// How long the alert waits for a new bottle. A bottle that is being set up has a long gap until
/// its logger's file has been imported.
const SETUP_TIME: Seconds = Seconds::minutes(10);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UnknownState {
    pub verdict: Verdict,
    /// Whether the verdict has ever been anything but `unknown`.
    pub was_known: bool,
    /// When the bottle is due to be reported, or `None` if it is not.
    pub alert_unknown_at: Option<Timestamp>,
}

impl UnknownState {
    /// The state after the bottle has been judged again. Every new bottle is `unknown` until it has
    /// enough history, so one that was never known is reported only for a gap over `max_gap`.
    pub fn next(self, verdict: Verdict, has_long_gap: bool, now: Timestamp) -> Self {
        // A verdict cached by an earlier release has no `was_known`, so the verdict itself counts.
        let was_known = self.was_known || [self.verdict, verdict] != [Verdict::Unknown; 2];
        let alert_unknown_at = match verdict {
            Verdict::Unknown if was_known => self.alert_unknown_at.or(Some(now)),
            Verdict::Unknown if has_long_gap => self.alert_unknown_at.or(Some(now + SETUP_TIME)),
            _ => None,
        };
        Self { verdict, was_known, alert_unknown_at }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::exposure::Verdict::{Ok, Unknown, Watch};

    /// Judges a new bottle once a minute from minute 0, and gives the minute of its report.
    fn reported_at(judgements: &[(Verdict, bool)]) -> Option<i64> {
        let mut state = UnknownState { verdict: Unknown, was_known: false, alert_unknown_at: None };
        for (minute, &(verdict, has_long_gap)) in (0..).zip(judgements) {
            state = state.next(verdict, has_long_gap, Timestamp::from_unix(minute * 60));
        }
        state.alert_unknown_at.map(|at| at.unix() / 60)
    }

    #[test]
    fn a_bottle_that_was_known_is_reported_at_once_for_as_long_as_it_is_unknown() {
        assert_eq!(reported_at(&[(Ok, false), (Unknown, false), (Unknown, false)]), Some(1));
        assert_eq!(reported_at(&[(Watch, true), (Unknown, true)]), Some(1));
        assert_eq!(reported_at(&[(Ok, false), (Unknown, true), (Ok, false)]), None);
    }

    #[test]
    fn a_bottle_that_was_never_known_is_reported_after_ten_minutes_with_a_long_gap() {
        assert_eq!(reported_at(&[(Unknown, false), (Unknown, false)]), None);
        assert_eq!(reported_at(&[(Unknown, false), (Unknown, true), (Unknown, true)]), Some(11));
        assert_eq!(reported_at(&[(Unknown, true), (Unknown, false)]), None);
    }
}
