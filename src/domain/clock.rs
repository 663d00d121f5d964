//! Decides whether the machine's clock can be believed, from the times at which the service has run.
//!
//! A computer with no clock battery starts in the past. Time never goes back, so a clock that is
//! earlier than one before it shows that one of the two was wrong.

use serde::{Deserialize, Serialize};

use super::reports::Run;
use super::units::{Seconds, Timestamp};

/// A clock that is set by less than this has not been stepped.
pub const MAX_DRIFT: Seconds = Seconds::minutes(1);
/// A working clock that is set back by up to this much is taken to have been corrected. That covers
/// every mistaken time zone.
pub const MAX_CORRECTION: Seconds = Seconds::days(1);
/// If the service ran for longer than this after a jump ahead, the jump is believed.
const MAX_JUMP_DURATION: Seconds = Seconds::hours(1);
const MAX_RUNS: usize = 20;

/// What is kept from one start of the service to the next.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ClockRecord {
    /// When the service ran with a clock that it believed, oldest first. A stop or a jump ends a run.
    pub runs: Vec<Run>,
    /// A step back that the database has yet to follow.
    pub step_back: Option<StepBack>,
}

/// The clock has gone back, and is believed. So some stored times lie in the future.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct StepBack {
    /// How far ahead it had briefly jumped, if that is why. What was stored meanwhile is then known
    /// to be misdated by so much.
    pub jump: Option<Seconds>,
}

/// The state of the clock at one moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ClockReading {
    pub now: Timestamp,
    /// What the clock shows beyond the steady clock. It changes only when the clock is stepped.
    pub offset: Seconds,
    pub behind: Option<ClockBehind>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error(
    "This computer's clock is wrong: it is behind {reached}, which it had already reached. Until it \
     is set, readings are held back and no bottle can be judged or sold."
)]
pub struct ClockBehind {
    pub reached: Timestamp,
}

#[derive(Debug, Default)]
pub struct ClockWatch {
    pub record: ClockRecord,
    last: Option<ClockReading>,
}

/// The best time for what was stored as `at`, now that a `jump` ahead is over.
pub fn redate(at: Timestamp, jump: Seconds, now: Timestamp) -> Timestamp {
    if at.check(now).is_ok() { at } else { (at - jump).min(now) }
}

impl ClockReading {
    /// Whether times that were taken under `earlier` can be used together with ours.
    pub fn continues(&self, earlier: &Self) -> bool {
        self.offset == earlier.offset && self.behind.is_some() == earlier.behind.is_some()
    }

    /// The least by which it is behind.
    pub fn lag(&self) -> Seconds {
        self.behind.map_or(Seconds::ZERO, |behind| behind.reached - self.now)
    }
}

impl ClockWatch {
    pub fn new(record: ClockRecord) -> Self {
        Self { record, last: None }
    }

    /// Call this every few seconds at least. `steady` is the time on a clock that nobody can set.
    pub fn observe(&mut self, now: Timestamp, steady: Seconds) -> ClockReading {
        let reached = self.record.runs.last().map_or(Timestamp::MIN, |run| run.at);
        let was_believed = self.last.is_some_and(|last| last.behind.is_none());
        let mut behind = None;
        if reached - now <= MAX_DRIFT {
            self.extend_run(now);
        } else if self.is_back_from_jump(now) {
            self.go_back(now, Some(reached - now));
        } else if was_believed && reached - now <= MAX_CORRECTION {
            self.go_back(now, None);
        } else {
            behind = Some(ClockBehind { reached });
        }
        let measured = Seconds(now.unix() - steady.0);
        let earlier = self.last.map(|last| last.offset);
        let unchanged = earlier.filter(|offset| (offset.0 - measured.0).abs() <= MAX_DRIFT.0);
        *self.last.insert(ClockReading { now, offset: unchanged.unwrap_or(measured), behind })
    }

    /// Takes an admin's word that `now` is right, and that the clock was wrong before.
    pub fn confirm(&mut self, now: Timestamp) {
        self.go_back(now, None);
    }

    /// Whether `now` follows one run, and only a short time of running lies beyond it.
    fn is_back_from_jump(&self, now: Timestamp) -> bool {
        let runs = &self.record.runs;
        let (before, ahead) = runs.split_at(runs.partition_point(|run| run.at - now <= MAX_DRIFT));
        let duration = ahead.iter().map(|run| (run.at - run.since).0).sum();
        !before.is_empty()
            && ahead.iter().all(|run| run.since > now)
            && Seconds(duration) <= MAX_JUMP_DURATION
    }

    fn go_back(&mut self, now: Timestamp, jump: Option<Seconds>) {
        let ClockRecord { runs, step_back } = &mut self.record;
        runs.retain(|run| run.since <= now);
        runs.iter_mut().for_each(|run| run.at = run.at.min(now));
        *step_back = Some(StepBack { jump: jump.or(step_back.and_then(|earlier| earlier.jump)) });
        self.extend_run(now);
    }

    fn extend_run(&mut self, now: Timestamp) {
        let runs = &mut self.record.runs;
        match runs.last_mut() {
            Some(run) if now - run.at <= MAX_DRIFT => run.at = run.at.max(now),
            _ => runs.push(Run { since: now, at: now }),
        }
        runs.drain(..runs.len().saturating_sub(MAX_RUNS));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: Timestamp = Timestamp::from_unix(1_800_000_000);
    const HOUR: i64 = 3600;
    const MONTH: i64 = 30 * 24 * HOUR;

    /// A machine whose service has run for two hours with the right time.
    struct Machine {
        watch: ClockWatch,
        uptime: i64,
    }

    impl Machine {
        fn new() -> Self {
            let mut machine = Self { watch: ClockWatch::default(), uptime: 0 };
            machine.run(2 * HOUR, 0);
            machine
        }

        /// Runs for `seconds` with a clock that is `error` seconds ahead.
        fn run(&mut self, seconds: i64, error: i64) -> ClockReading {
            let mut tick = || {
                self.uptime += 1;
                self.watch.observe(START + Seconds(self.uptime + error), Seconds(self.uptime))
            };
            (0..seconds).map(|_| tick()).last().unwrap()
        }

        fn restart(&mut self) {
            self.watch = ClockWatch::new(self.watch.record.clone());
        }
    }

    #[test]
    fn a_clock_that_starts_behind_is_not_believed_until_it_is_set() {
        for error in [-10 * 60, -HOUR, -12 * MONTH] {
            let mut machine = Machine::new();
            machine.restart();
            let wrong = machine.run(5, error);
            assert_eq!(wrong.lag(), Seconds(-error - 5));
            machine.restart();
            assert!(machine.run(5, error).behind.is_some());

            let set = machine.run(1, 0);
            assert_eq!((set.behind, set.offset - wrong.offset), (None, Seconds(-error)));
            assert_eq!(machine.watch.record.step_back, None);
        }
    }

    #[test]
    fn a_working_clock_may_be_set_back_by_a_day_and_no_more() {
        let mut machine = Machine::new();
        assert!(machine.run(5, -25 * HOUR).behind.is_some());
        assert_eq!(machine.run(5, 0).behind, None);
        assert_eq!(machine.run(5, -HOUR).behind, None);
        assert_eq!(machine.watch.record.step_back, Some(StepBack { jump: None }));
        machine.restart();
        assert_eq!(machine.run(5, -HOUR).behind, None);
    }

    #[test]
    fn a_brief_jump_ahead_is_left_aside_with_or_without_a_restart() {
        for restarts in [false, true] {
            let mut machine = Machine::new();
            for error in [MONTH, 0] {
                if restarts {
                    machine.restart();
                }
                assert_eq!(machine.run(6, error).behind, None);
            }
            let jump = Some(Seconds(MONTH - 1));
            assert_eq!(machine.watch.record.step_back, Some(StepBack { jump }));
        }
    }

    #[test]
    fn after_a_long_time_ahead_only_an_admin_can_say_which_clock_was_right() {
        let mut machine = Machine::new();
        machine.run(2 * HOUR, MONTH);
        let doubted = machine.run(5, 0);
        assert!(doubted.behind.is_some());
        machine.watch.confirm(doubted.now);
        let believed = machine.run(1, 0);
        assert_eq!((believed.behind, believed.offset), (None, doubted.offset));
        assert_eq!(machine.watch.record.step_back, Some(StepBack { jump: None }));
    }

    #[test]
    fn a_small_step_changes_nothing() {
        let mut machine = Machine::new();
        let before = machine.run(1, 0);
        assert!(machine.run(1, -30).continues(&before));
        assert_eq!(machine.watch.record.step_back, None);
    }
}
