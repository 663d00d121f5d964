//! Follows each antenna's unbroken runs of polls.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::domain::reports::{AntennaReport, Port, Run};
use crate::domain::tag::Antenna;
use crate::domain::units::{Name, Timestamp};

/// One reader's antennas.
#[derive(Debug, Default)]
pub(super) struct Antennas(BTreeMap<Antenna, State>);

#[derive(Debug)]
struct State {
    working: Streak,
    hearing: Option<Streak>,
    is_reported: bool,
}

#[derive(Debug, Clone, Copy)]
struct Streak {
    run: Run,
    clock: Duration,
}

/// One poll, by the calendar and by a steady clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct Moment {
    pub at: Timestamp,
    pub clock: Duration,
}

impl Streak {
    /// A step of the calendar, or a suspended machine, breaks a run just as a pause does.
    fn extend(streak: Option<Self>, Moment { at, clock }: Moment, longest_pause: Duration) -> Self {
        let unbroken = streak.filter(|streak| {
            clock.saturating_sub(streak.clock) <= longest_pause
                && (at - streak.run.at).0.unsigned_abs() <= longest_pause.as_secs() + 1
        });
        Self { run: Run { since: unbroken.map_or(at, |streak| streak.run.since), at }, clock }
    }
}

impl Antennas {
    pub fn worked(
        &mut self,
        antenna: Antenna,
        heard_any: bool,
        now: Moment,
        longest_pause: Duration,
    ) {
        let before = self.0.get(&antenna);
        let working = Streak::extend(before.map(|state| state.working), now, longest_pause);
        let hearing = before.and_then(|state| state.hearing);
        let hearing =
            if heard_any { Some(Streak::extend(hearing, now, longest_pause)) } else { hearing };
        self.0.insert(antenna, State { working, hearing, is_reported: false });
    }

    /// Whether one has begun a run of polls that is not yet reported.
    pub fn have_new_run(&self) -> bool {
        let is_first_poll = |Run { since, at }| since == at;
        self.0.values().any(|state| !state.is_reported && is_first_poll(state.working.run))
    }

    /// Those that have worked since the last call.
    pub fn reports(
        &mut self,
        reader: &str,
        zone: impl Fn(Antenna) -> Option<Name>,
    ) -> impl Iterator<Item = AntennaReport> {
        self.0.iter_mut().filter(|(_, state)| !state.is_reported).map(move |(antenna, state)| {
            state.is_reported = true;
            AntennaReport {
                port: Port { reader: reader.to_owned(), antenna: *antenna },
                zone: zone(*antenna),
                working: state.working.run,
                hearing: state.hearing.map(|streak| streak.run),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_starts_a_new_run() {
        let mut antennas = Antennas::default();
        let mut poll = |second: i64, heard_any| {
            let now = Moment {
                at: Timestamp::from_unix(second),
                clock: Duration::from_secs(second as u64),
            };
            antennas.worked(Antenna(1), heard_any, now, Duration::from_secs(30));
            let report = antennas.reports("rack", |_| None).next().unwrap();
            (
                report.working.since.unix(),
                report.hearing.map(|run| (run.since.unix(), run.at.unix())),
            )
        };
        assert_eq!(poll(100, true), (100, Some((100, 100))));
        assert_eq!(poll(130, false), (100, Some((100, 100))));
        assert_eq!(poll(160, true), (100, Some((160, 160))));
        assert_eq!(poll(191, true), (191, Some((191, 191))));
    }
}
