//! When things happen in a scenario, counted from its epoch.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

use crate::domain::units::{Interval, Seconds};

/// A moment, as the time since the epoch: `"90s"`, or `"-40d"` for the past.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ScenarioTime(pub Seconds);

impl FromStr for ScenarioTime {
    type Err = <Interval as FromStr>::Err;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(match text.trim().strip_prefix('-') {
            Some(ago) => Seconds::ZERO - ago.parse::<Interval>()?.seconds(),
            None => text.parse::<Interval>()?.seconds(),
        }))
    }
}

impl<'de> Deserialize<'de> for ScenarioTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// The times of something that starts, may end, and may repeat.
#[derive(Debug, Clone, Copy)]
pub struct Schedule {
    pub at: ScenarioTime,
    pub lasting: Option<Interval>,
    pub every: Option<Interval>,
}

impl Schedule {
    pub fn is_on(self, now: ScenarioTime) -> bool {
        self.strength(now, Seconds::ZERO) > 0.0
    }

    /// How strongly it applies at `now`, from 0 to 1. The strength rises over `ramp` from each
    /// start, and falls as fast after each end.
    pub fn strength(self, now: ScenarioTime, ramp: Seconds) -> f64 {
        let mut elapsed = (now.0 - self.at.0).0;
        if let Some(every) = self.every.filter(|_| elapsed > 0) {
            elapsed %= every.seconds().0.max(1);
        }
        let risen = |since: i64| ((since + 1) as f64 / (ramp.0 + 1) as f64).clamp(0.0, 1.0);
        risen(elapsed) - self.lasting.map_or(0.0, |lasting| risen(elapsed - lasting.seconds().0))
    }

    /// Whether each occurrence ends before the next begins.
    pub fn has_pauses(self) -> bool {
        self.every.is_none_or(|every| {
            self.lasting.is_some_and(|lasting| lasting.seconds() < every.seconds())
        })
    }
}

/// Declares a scenario table that also has the keys `at`, `for` and `every`. This is a macro
/// because with serde's `flatten` a mistyped key would pass unnoticed.
macro_rules! scheduled {
    ($(#[$doc:meta])* $vis:vis struct $name:ident { $($open:vis $field:ident: $type:ty,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Deserialize)]
        #[serde(deny_unknown_fields)]
        $vis struct $name {
            $($open $field: $type,)*
            at: ScenarioTime,
            #[serde(rename = "for")]
            lasting: Option<Interval>,
            every: Option<Interval>,
        }

        impl $name {
            pub fn schedule(&self) -> Schedule {
                Schedule { at: self.at, lasting: self.lasting, every: self.every }
            }
        }
    };
}

pub(super) use scheduled;

#[cfg(test)]
mod tests {
    use super::*;

    const HOURLY: Schedule = Schedule {
        at: ScenarioTime(Seconds(-100)),
        lasting: Some(Interval::from_secs(200)),
        every: Some(Interval::from_secs(3600)),
    };

    #[test]
    fn an_occurrence_includes_its_start_and_excludes_its_end() {
        let on =
            [-3700, -101, -100, 99, 100, 3500].map(|at| HOURLY.is_on(ScenarioTime(Seconds(at))));
        assert_eq!(on, [false, false, true, true, false, true]);
    }

    #[test]
    fn a_ramp_rises_from_the_start_and_falls_from_the_end() {
        let strength = |at| HOURLY.strength(ScenarioTime(Seconds(at)), Seconds(99));
        assert_eq!([-101, -51, 50, 149, 200].map(strength), [0.0, 0.5, 1.0, 0.5, 0.0]);
    }
}
