//! Tracks each antenna's unbroken runs of polls. Only during such a run does it mean anything that
//! the antenna did not hear a bottle.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::domain::reports::{AntennaReport, Port, Run};
use crate::domain::tag::Antenna;
use crate::domain::units::{Name, Timestamp};

/// The latest runs of one reader's antennas.
#[derive(Debug, Default)]
pub(super) struct AntennaRuns(BTreeMap<Antenna, AntennaState>);

#[derive(Debug)]
struct AntennaState {
    working: TimedRun,
    hearing: Option<TimedRun>,
    is_reported: bool,
}

/// A run, with the time of its latest poll on the monotonic clock.
#[derive(Debug, Clone, Copy)]
struct TimedRun {
    run: Run,
    clock: Duration,
}

/// The time of a poll, by the wall clock (`at`) and by a monotonic clock (`clock`).
#[derive(Debug, Clone, Copy)]
pub(super) struct PollTime {
    pub at: Timestamp,
    pub clock: Duration,
}

impl TimedRun {
    /// Adds a poll to the run, or starts a new run if either clock shows a pause over `max_pause`.
    /// So a jump of the wall clock, or a suspended machine, also breaks a run.
    fn extend(timed: Option<Self>, PollTime { at, clock }: PollTime, max_pause: Duration) -> Self {
        let unbroken = timed.filter(|timed| {
            clock.saturating_sub(timed.clock) <= max_pause
                && (at - timed.run.at).0.unsigned_abs() <= max_pause.as_secs() + 1
        });
        Self { run: Run { since: unbroken.map_or(at, |timed| timed.run.since), at }, clock }
    }
}

impl AntennaRuns {
    pub fn note_poll(
        &mut self,
        antenna: Antenna,
        heard_any: bool,
        now: PollTime,
        max_pause: Duration,
    ) {
        let before = self.0.get(&antenna);
        let working = TimedRun::extend(before.map(|state| state.working), now, max_pause);
        let hearing = before.and_then(|state| state.hearing);
        let hearing =
            if heard_any { Some(TimedRun::extend(hearing, now, max_pause)) } else { hearing };
        self.0.insert(antenna, AntennaState { working, hearing, is_reported: false });
    }

    /// Whether any antenna has begun a run of polls that is not yet reported.
    pub fn have_new_run(&self) -> bool {
        let is_first_poll = |Run { since, at }| since == at;
        self.0.values().any(|state| !state.is_reported && is_first_poll(state.working.run))
    }

    /// A report for each antenna that has worked since the last call.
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
                hearing: state.hearing.map(|timed| timed.run),
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_starts_a_new_run() {
        let mut antennas = AntennaRuns::default();
        let mut poll = |second: i64, heard_any| {
            let now = PollTime {
                at: Timestamp::from_unix(second),
                clock: Duration::from_secs(second as u64),
            };
            antennas.note_poll(Antenna(1), heard_any, now, Duration::from_secs(30));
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
