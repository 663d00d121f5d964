//! What happens to an alert after it has opened: when people are told again, and when it clears.

use super::{AlertKind, AlertState};
use crate::domain::units::{Seconds, Temperature};

/// An alert that goes on getting worse sends a message at most this often.
const MIN_MESSAGE_INTERVAL: Seconds = Seconds::minutes(15);

/// What an alert says at one moment.
#[derive(Debug, Clone, PartialEq)]
pub struct Description {
    pub message: String,
    /// A number that rises when the alert gets worse, such as a count of bottles. The alert keeps
    /// the highest that it has had.
    pub severity: i64,
    /// For a zone out of its range, the temperature furthest outside.
    pub peak: Option<Temperature>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Revision {
    Unchanged,
    /// Only its words or its peak differ, which nobody needs to be told.
    Reworded,
    /// The alert opens again even if it was acknowledged, and a message is due. With `not_before`,
    /// the message waits until that long after the previous one.
    Worsened {
        not_before: Option<Seconds>,
    },
}

impl Description {
    /// What it means for an alert of this kind to go from this description to `new`.
    pub fn revision_to(&self, new: &Self, kind: AlertKind) -> Revision {
        if new.severity > self.severity {
            // A temperature alert worsens at most twice, and wine is being harmed meanwhile, so its
            // messages never wait.
            let is_urgent = kind == AlertKind::Temperature;
            Revision::Worsened { not_before: (!is_urgent).then_some(MIN_MESSAGE_INTERVAL) }
        } else if new.message != self.message || new.peak != self.peak {
            Revision::Reworded
        } else {
            Revision::Unchanged
        }
    }
}

/// An alert that has not cleared.
#[derive(Debug, Clone, Copy)]
pub struct ActiveAlert {
    pub kind: AlertKind,
    pub state: AlertState,
    /// Whether its fault, or the trouble of any of its bottles, is still there.
    pub has_cause: bool,
    /// How long its cause has been gone. `None` if the cause was there in the last sweep.
    pub cause_gone_for: Option<Seconds>,
}

impl ActiveAlert {
    /// An alert clears once its cause has been gone for `clear_after`. Harm and gaps in a bottle's
    /// past never go away, so an alert about those clears when somebody acknowledges it.
    pub fn clears(&self, clear_after: Seconds) -> bool {
        use AlertKind::{Exposed, SaleChanged, Unknown, Watch};
        let is_over =
            !self.has_cause && self.cause_gone_for.unwrap_or(Seconds::ZERO) >= clear_after;
        let is_about_past = matches!(self.kind, Unknown | Watch | Exposed | SaleChanged);
        is_over || is_about_past && self.state == AlertState::Acknowledged
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_higher_severity_sends_a_message_and_only_a_temperature_alert_sends_it_at_once() {
        let described =
            |message: &str, severity| Description { message: message.into(), severity, peak: None };
        let revision = |new, kind| described("a", 2).revision_to(&new, kind);
        assert_eq!(revision(described("a", 1), AlertKind::Missing), Revision::Unchanged);
        assert_eq!(revision(described("b", 2), AlertKind::Missing), Revision::Reworded);
        let not_before = Some(Seconds::minutes(15));
        assert_eq!(
            revision(described("a", 3), AlertKind::Missing),
            Revision::Worsened { not_before }
        );
        let at_once = Revision::Worsened { not_before: None };
        assert_eq!(revision(described("a", 3), AlertKind::Temperature), at_once);
    }

    #[test]
    fn an_alert_clears_when_its_cause_stays_away_or_when_past_harm_is_acknowledged() {
        use AlertKind::{Exposed, Missing};
        use AlertState::{Acknowledged, Open};
        for (kind, state, has_cause, gone_for, clear_after, clears) in [
            (Missing, Open, false, Some(600), 600, true),
            (Missing, Open, false, Some(599), 600, false),
            (Missing, Open, true, Some(900), 600, false),
            (Missing, Open, false, None, 0, true),
            (Missing, Acknowledged, true, None, 600, false),
            (Exposed, Open, true, None, 600, false),
            (Exposed, Acknowledged, true, None, 600, true),
        ] {
            let alert =
                ActiveAlert { kind, state, has_cause, cause_gone_for: gone_for.map(Seconds) };
            assert_eq!(alert.clears(Seconds(clear_after)), clears, "{alert:?}");
        }
    }
}
