//! Downloads the new samples from loggers, a part at a time, without ever writing to a logger.
//!
//! For each part we ask storage how much of the log it has, read the logger's status, then read on
//! from there. So it does not matter if, since the last part, the tag dropped out, the connection
//! was cut, the tag was armed again, or another reader got further.

use std::ops::Range;
use std::time::Duration;

use super::Poller;
use super::schedule::PollTiming;
use super::tag_cache::{ChipState, DueChip};
use crate::domain::units::{Implausible, Sample, Seconds, Timestamp};
use crate::rfid::chip::{LogState, LogStatus, Logger, RecordLayout};
use crate::rfid::gen2::{AccessFailure, AccessOutcome};
use crate::rfid::reader::connected_reader::ConnectedReader;
use crate::rfid::reader::output::{
    Condition, Identity, LogChunk, LogPosition, ReaderOutput, StorageUnavailable,
};
use crate::rfid::reader::{Driver, DriverError};

/// The most words read from one logger in a batch.
const MAX_WORDS_PER_LOGGER: u32 = 512;
/// The most words read from all loggers in a batch: about 1.5 s at 115200 baud.
const MAX_WORDS_PER_BATCH: u32 = 2048;
/// A logger's status is read when its next sample is due, and at least this often.
const MAX_STATUS_INTERVAL: Duration = Duration::from_mins(5);

/// How far the download of one logger has got.
pub struct LoggerState {
    logger: &'static dyn Logger,
    /// How many words the next batch is expected to read from this logger.
    expected_words: u32,
    /// The last position that this reader committed to storage.
    committed: Option<LogPosition>,
    /// The arming time of a log that was found to have replaced an earlier one.
    rearmed_at: Option<Timestamp>,
}

/// The records that one batch will read from one logger.
struct DownloadPlan {
    layout: RecordLayout,
    position: LogPosition,
    /// The records to read, starting at `position.next`.
    indexes: Range<u32>,
    stored: u32,
}

impl<O: ReaderOutput> Poller<O> {
    pub(super) async fn download(
        &mut self,
        reader: &mut ConnectedReader<impl Driver>,
        poll: PollTiming,
    ) -> Result<usize, DriverError> {
        let mut due_chips = self.tag_cache.due_chips(poll, |state| match state {
            ChipState::Logger(logger) => Some(logger),
            ChipState::Sensor(_) => None,
        });
        let mut expected = 0;
        due_chips.truncate(reader.batch_size());
        due_chips.retain(|chip| reserve_words(&mut expected, chip.state.expected_words));
        let served = due_chips.len();
        if served == 0 {
            return Ok(0);
        }
        let loggers: Vec<Identity> = due_chips.iter().map(|chip| chip.identity.clone()).collect();
        let Ok(positions) = self.output.log_positions(&loggers).await else {
            self.tag_cache.postpone_downloads(poll);
            return Ok(0);
        };

        let accesses =
            due_chips.iter().map(|chip| chip.access(chip.state.logger.status_script())).collect();
        let mut planned = Vec::new();
        let mut accesses_to_logs = Vec::new();
        let mut words = 0;
        for (chip, outcome) in due_chips.into_iter().zip(reader.run(accesses).await?) {
            let DueChip { identity, .. } = chip;
            let status = match chip.state.status(outcome) {
                Ok(status) => status,
                Err(failure) => {
                    chip.schedule.failed(poll, failure);
                    continue;
                }
            };
            // Storage keys positions by TID. A TID without a serial number is shared by every chip
            // of its model, so its stored position is ignored.
            let stored = positions.get(&identity.tid).filter(|_| identity.tid.has_serial());
            let position = chip.state.position(&status, stored.copied());
            self.readings.report(identity, None, chip.state.conditions(&status, position));
            let plan = position.and_then(|position| DownloadPlan::new(&status, position));
            chip.state.expected_words = plan.as_ref().map_or(0, DownloadPlan::words);
            match plan {
                None => chip.schedule.succeeded(poll, status_interval(status.layout)),
                Some(plan) if reserve_words(&mut words, plan.words()) => {
                    let read = plan.layout.read(plan.indexes.clone());
                    accesses_to_logs.push(chip.access([read].into()));
                    planned.push((chip, plan));
                }
                // The batch is full. The logger stays due, and keeps its place in the queue.
                Some(_) => {}
            }
        }

        let outcomes = reader.run(accesses_to_logs).await?;
        for ((chip, plan), outcome) in planned.into_iter().zip(outcomes) {
            if commit_download(&self.output, chip, &plan, outcome, poll).await.is_err() {
                self.tag_cache.postpone_downloads(poll);
                break;
            }
        }
        Ok(served)
    }
}

/// Commits what was read, even if the tag dropped out half-way, and schedules the logger's next
/// read.
async fn commit_download(
    output: &impl ReaderOutput,
    chip: DueChip<'_, LoggerState>,
    plan: &DownloadPlan,
    outcome: AccessOutcome,
    poll: PollTiming,
) -> Result<(), StorageUnavailable> {
    let (samples, next) =
        plan.decode(chip.state.logger, &outcome.completed.concat(), Timestamp::now());
    let advanced = next > plan.position.next;
    if advanced {
        let position = LogPosition { next, ..plan.position };
        output.commit_log(LogChunk { identity: chip.identity.clone(), samples, position }).await?;
        chip.state.committed = Some(position);
    }
    match outcome.failure {
        Some(failure) if !advanced => chip.schedule.failed(poll, failure),
        _ if advanced && next < plan.stored => chip.schedule.succeeded(poll, Duration::ZERO),
        _ => {
            chip.state.expected_words = 0;
            chip.schedule.succeeded(poll, status_interval(Some(plan.layout)));
        }
    }
    Ok(())
}

/// Adds `words` to a batch's total if there is room, and returns whether there was.
fn reserve_words(total: &mut u32, words: u32) -> bool {
    let fits = *total + words <= MAX_WORDS_PER_BATCH;
    *total += if fits { words } else { 0 };
    fits
}

fn status_interval(layout: Option<RecordLayout>) -> Duration {
    let interval = layout.map(|layout| Duration::from_secs(layout.interval.0.max(1) as u64));
    interval.unwrap_or(MAX_STATUS_INTERVAL).min(MAX_STATUS_INTERVAL)
}

impl LoggerState {
    pub fn new(logger: &'static dyn Logger) -> Self {
        Self { logger, expected_words: 0, committed: None, rearmed_at: None }
    }

    fn status(&self, outcome: AccessOutcome) -> Result<LogStatus, AccessFailure> {
        self.logger.decode_status(&outcome.words()?).ok_or(AccessFailure::Reader)
    }

    /// Where to resume the download: the furthest committed position in the present log, or else
    /// its start.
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
        let nearly_full = status.layout.is_some_and(|log| status.stored * 10 >= log.capacity * 9);
        let has_times = status.layout.is_some() && status.armed_at.is_some();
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

impl DownloadPlan {
    /// `None` if there is nothing to read.
    fn new(status: &LogStatus, position: LogPosition) -> Option<Self> {
        let layout = status.layout?;
        let end = status
            .stored
            .min(position.next + MAX_WORDS_PER_LOGGER / u32::from(layout.words_per_record));
        let indexes = position.next..end;
        (!indexes.is_empty()).then_some(Self { layout, position, indexes, stored: status.stored })
    }

    fn words(&self) -> u32 {
        self.indexes.len() as u32 * u32::from(self.layout.words_per_record)
    }

    /// Returns the samples in `words`, with times by our clock, and the index of the next record to
    /// read.
    fn decode(&self, logger: &dyn Logger, words: &[u16], now: Timestamp) -> (Vec<Sample>, u32) {
        let LogPosition { armed_at, clock_offset, mut next } = self.position;
        let mut samples = Vec::new();
        for (index, record) in (next..).zip(words.chunks_exact(self.layout.words_per_record.into()))
        {
            let sample = logger.decode_sample(record, self.layout.time(index));
            let sample = sample.filter(|sample| sample.at >= armed_at);
            match sample.map(|sample| Sample { at: sample.at + clock_offset, ..sample }.check(now))
            {
                Some(Ok(sample)) => samples.push(sample),
                // In these two cases the record is read again later, unless a good record follows
                // it. The logger's clock may have gained since the offset was fixed, and the chip
                // may count its newest record before it has written it.
                Some(Err(Implausible::Future(_))) => continue,
                None if index + 1 == self.stored => continue,
                _ => tracing::debug!(index, ?record, "left out a log record that is no sample"),
            }
            next = index + 1;
        }
        (samples, next)
    }
}
