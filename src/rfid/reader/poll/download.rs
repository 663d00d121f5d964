//! Downloading loggers: only what is new, a part at a time, and never writing to them.
//!
//! Each turn asks storage how far the log is stored, reads the logger's status, then reads on from
//! there. So it does not matter if since the turn before the
//! tag dropped out, the link was cut, the tag was armed again, or another reader got further.

use std::ops::Range;
use std::time::Duration;

use super::Poller;
use super::roster::{Turn, Work};
use super::schedule::Cycle;
use crate::domain::units::{Implausible, Sample, Seconds, Timestamp};
use crate::rfid::chip::{LogState, LogStatus, Logger, Records};
use crate::rfid::gen2::{Failure, Outcome};
use crate::rfid::reader::link::Link;
use crate::rfid::reader::sink::{Condition, Identity, LogChunk, LogPosition, Sink, Unavailable};
use crate::rfid::reader::{Driver, DriverError};

/// The words read from one logger in a turn, and from all of them: about 1.5 s at 115200 baud.
const WORDS_EACH: u32 = 512;
const WORDS_IN_ALL: u32 = 2048;
/// A logger is looked at when its next sample is due, and at least this often.
const LONGEST_WAIT: Duration = Duration::from_mins(5);

/// One logger chip.
pub struct Download {
    logger: &'static dyn Logger,
    /// The words that its next turn is expected to read.
    backlog: u32,
    /// How far this reader has got.
    committed: Option<LogPosition>,
    /// The run that was found to have replaced another.
    rearmed_at: Option<Timestamp>,
}

/// What a turn will read.
struct Plan {
    records: Records,
    position: LogPosition,
    /// From `position.next`.
    indexes: Range<u32>,
    stored: u32,
}

impl<S: Sink> Poller<S> {
    pub(super) async fn download(
        &mut self,
        link: &mut Link<impl Driver>,
        cycle: Cycle,
    ) -> Result<usize, DriverError> {
        let mut turns = self.roster.turns(cycle, |work| match work {
            Work::Download(download) => Some(download),
            Work::Measure(_) => None,
        });
        let mut expected = 0;
        turns.truncate(link.batch());
        turns.retain(|turn| fits(&mut expected, turn.work.backlog));
        let served = turns.len();
        if served == 0 {
            return Ok(0);
        }
        let loggers: Vec<Identity> = turns.iter().map(|turn| turn.identity.clone()).collect();
        let Ok(positions) = self.sink.log_positions(&loggers).await else {
            self.roster.postpone_downloads(cycle);
            return Ok(0);
        };

        let accesses = turns.iter().map(|t| t.access(t.work.logger.status_script())).collect();
        let (mut planned, mut accesses_to_logs, mut words) = (Vec::new(), Vec::new(), 0);
        for (turn, outcome) in turns.into_iter().zip(link.run(accesses).await?) {
            let Turn { identity, .. } = turn;
            let status = match turn.work.status(outcome) {
                Ok(status) => status,
                Err(failure) => {
                    turn.schedule.failed(cycle, failure);
                    continue;
                }
            };
            // Storage goes by TID, which without a serial number is every such chip's.
            let stored = positions.get(&identity.tid).filter(|_| identity.tid.has_serial());
            let position = turn.work.position(&status, stored.copied());
            self.readings.report(identity, None, turn.work.conditions(&status, position));
            let plan = position.and_then(|position| Plan::new(&status, position));
            turn.work.backlog = plan.as_ref().map_or(0, Plan::words);
            match plan {
                None => turn.schedule.succeeded(cycle, wait(status.records)),
                Some(plan) if fits(&mut words, plan.words()) => {
                    let read = plan.records.read(plan.indexes.clone());
                    accesses_to_logs.push(turn.access([read].into()));
                    planned.push((turn, plan));
                }
                // It is still due, and keeps its place in the queue.
                Some(_) => {}
            }
        }

        let outcomes = link.run(accesses_to_logs).await?;
        for ((turn, plan), outcome) in planned.into_iter().zip(outcomes) {
            if store(&self.sink, turn, &plan, outcome, cycle).await.is_err() {
                self.roster.postpone_downloads(cycle);
                break;
            }
        }
        Ok(served)
    }
}

/// Commits what was read, even if the tag dropped out half-way, and sets the logger's next turn.
async fn store(
    sink: &impl Sink,
    turn: Turn<'_, Download>,
    plan: &Plan,
    outcome: Outcome,
    cycle: Cycle,
) -> Result<(), Unavailable> {
    let (samples, next) = plan.decode(turn.work.logger, &outcome.done.concat(), Timestamp::now());
    let advanced = next > plan.position.next;
    if advanced {
        let position = LogPosition { next, ..plan.position };
        sink.commit_log(LogChunk { identity: turn.identity.clone(), samples, position }).await?;
        turn.work.committed = Some(position);
    }
    match outcome.failure {
        Some(failure) if !advanced => turn.schedule.failed(cycle, failure),
        _ if advanced && next < plan.stored => turn.schedule.succeeded(cycle, Duration::ZERO),
        _ => {
            turn.work.backlog = 0;
            turn.schedule.succeeded(cycle, wait(Some(plan.records)));
        }
    }
    Ok(())
}

/// Adds `words` to a turn's total, if there is room.
fn fits(total: &mut u32, words: u32) -> bool {
    let fits = *total + words <= WORDS_IN_ALL;
    *total += if fits { words } else { 0 };
    fits
}

fn wait(records: Option<Records>) -> Duration {
    let interval = records.map(|records| Duration::from_secs(records.interval.0.max(1) as u64));
    interval.unwrap_or(LONGEST_WAIT).min(LONGEST_WAIT)
}

impl Download {
    pub fn new(logger: &'static dyn Logger) -> Self {
        Self { logger, backlog: 0, committed: None, rearmed_at: None }
    }

    fn status(&self, outcome: Outcome) -> Result<LogStatus, Failure> {
        self.logger.status(&outcome.words()?).ok_or(Failure::Reader)
    }

    /// Where to go on from: a committed position of this run, or else the start.
    fn position(&mut self, status: &LogStatus, stored: Option<LogPosition>) -> Option<LogPosition> {
        let armed_at = status.armed_at?;
        let mut known = self.committed.into_iter().chain(stored);
        // A log never shrinks, so one that did was armed again with the same date.
        let this_run = known.clone().filter(|p| p.armed_at == armed_at && p.next <= status.stored);
        if let Some(furthest) = this_run.max_by_key(|position| position.next) {
            return Some(furthest);
        }
        self.rearmed_at = known.next().map(|_| armed_at);
        Some(LogPosition { armed_at, clock_offset: status.clock_offset(Timestamp::now()), next: 0 })
    }

    fn conditions(&self, status: &LogStatus, position: Option<LogPosition>) -> Vec<Condition> {
        let is_logging = status.state == LogState::Logging;
        let nearly_full = status.records.is_some_and(|log| status.stored * 10 >= log.capacity * 9);
        let has_times = status.records.is_some() && status.armed_at.is_some();
        let all = [
            (Condition::LowBattery, status.low_battery),
            (Condition::LogNearlyFull, is_logging && nearly_full),
            (Condition::LogFull, status.state == LogState::Full),
            (Condition::NotLogging, status.state == LogState::Idle),
            (Condition::Rearmed, position.is_some_and(|p| Some(p.armed_at) == self.rearmed_at)),
            (Condition::ClockCorrected, position.is_some_and(|p| p.clock_offset != Seconds::ZERO)),
            (Condition::LogUnreadable, !has_times && (is_logging || status.stored > 0)),
        ];
        all.into_iter().filter_map(|(condition, holds)| holds.then_some(condition)).collect()
    }
}

impl Plan {
    /// `None` if there is nothing to read.
    fn new(status: &LogStatus, position: LogPosition) -> Option<Self> {
        let records = status.records?;
        let end = status.stored.min(position.next + WORDS_EACH / u32::from(records.words_each));
        let indexes = position.next..end;
        (!indexes.is_empty()).then_some(Self { records, position, indexes, stored: status.stored })
    }

    fn words(&self) -> u32 {
        self.indexes.len() as u32 * u32::from(self.records.words_each)
    }

    /// The samples in these words, by our clock, and the index to go on from.
    fn decode(&self, logger: &dyn Logger, words: &[u16], now: Timestamp) -> (Vec<Sample>, u32) {
        let LogPosition { armed_at, clock_offset, mut next } = self.position;
        let mut samples = Vec::new();
        for (index, record) in (next..).zip(words.chunks_exact(self.records.words_each.into())) {
            let sample = logger.sample(record, self.records.time(index));
            let sample = sample.filter(|sample| sample.at >= armed_at);
            match sample.map(|sample| Sample { at: sample.at + clock_offset, ..sample }.check(now))
            {
                Some(Ok(sample)) => samples.push(sample),
                // These two are read again later, unless a good record follows. Its clock may have
                // gained since the offset was fixed, and the newest record may be counted before
                // it is written.
                Some(Err(Implausible::Future(_))) => continue,
                None if index + 1 == self.stored => continue,
                _ => tracing::debug!(index, ?record, "left out a log record that is no sample"),
            }
            next = index + 1;
        }
        (samples, next)
    }
}
