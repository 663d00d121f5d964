//! The interface that all battery loggers share: their status, their records, and the correction of
//! a wrong clock.

use std::ops::{Range, RangeInclusive};

use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Seconds, Timestamp};
use crate::rfid::gen2::{Bank, Operation, Script, Select};

/// A chip that keeps a history. Only [`arming_steps`](Self::arming_steps) ever writes to it.
pub trait Logger: Send + Sync {
    /// The script that reads the logger's settings and state.
    fn status_script(&self) -> Script;

    /// Decodes the words that [`status_script`](Self::status_script) read. `None` if there are too
    /// few.
    fn decode_status(&self, words: &[u16]) -> Option<LogStatus>;

    /// Decodes one record. The sample's time is `scheduled`, unless the record holds a time of its
    /// own.
    fn decode_sample(&self, record: &[u16], scheduled: Timestamp) -> Option<Sample>;

    /// The steps that erase the log and start a new one at `now`. `words` are those that the status
    /// script read.
    fn arming_steps(
        &self,
        words: &[u16],
        epc: &Epc,
        interval: Seconds,
        now: Timestamp,
    ) -> Result<Vec<ArmingStep>, CannotArm>;
}

/// A logger's settings and state. All times here are by the tag's own clock.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LogStatus {
    pub state: LogState,
    pub low_battery: bool,
    /// When the present log was started. `None` if the logger holds no log.
    pub armed_at: Option<Timestamp>,
    /// How many samples the log holds.
    pub stored: u32,
    /// `None` if the times of its samples cannot be worked out.
    pub layout: Option<RecordLayout>,
    /// The range in which the tag's clock must be now. `None` if it has stopped, or we cannot tell.
    pub clock: Option<RangeInclusive<Timestamp>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LogState {
    /// Never armed, waiting for its button, or stopped.
    Idle,
    Logging,
    Full,
}

/// Where the samples lie in user memory, and when each is due.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RecordLayout {
    pub first_word: u16,
    pub words_per_record: u16,
    pub capacity: u32,
    pub first_at: Timestamp,
    /// The time between samples, or the shortest such time if it varies.
    pub interval: Seconds,
}

impl RecordLayout {
    /// The read that fetches the records at `indexes`, which must lie within the capacity.
    pub fn read(&self, indexes: Range<u32>) -> Operation {
        let words = |records: u32| records as u16 * self.words_per_record;
        let count = words(indexes.end - indexes.start);
        Operation::read(Bank::User, self.first_word + words(indexes.start), count)
    }

    /// When the sample at `index` is due, by the tag's clock.
    pub fn time(&self, index: u32) -> Timestamp {
        self.first_at + Seconds(i64::from(index) * self.interval.0)
    }
}

impl LogStatus {
    /// What to add to the tag's times to get ours. It is zero unless the tag's clock is more than 5
    /// minutes off.
    ///
    /// Moving samples later could hide a period in which nothing watched the bottle. So we do that
    /// only for a clock that is still running: one that stopped when its battery ran out would also
    /// look slow.
    pub fn clock_offset(&self, now: Timestamp) -> Seconds {
        let tolerance = Timestamp::CLOCK_TOLERANCE;
        if let Some(clock) = self.clock.as_ref().filter(|_| !self.low_battery) {
            let earliest = *clock.start();
            let latest = *clock.end();
            let is_right = (earliest - tolerance..=latest + tolerance).contains(&now);
            let middle = earliest + Seconds((latest - earliest).0 / 2);
            return if is_right { Seconds::ZERO } else { now - middle };
        }
        // Without a running clock, we know only that no sample can have been taken in the future.
        let last = self.layout.zip(self.stored.checked_sub(1)).map(|(log, last)| log.time(last));
        last.filter(|last| *last > now + tolerance).map_or(Seconds::ZERO, |last| now - last)
    }
}

/// One step in arming a logger.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ArmingStep {
    /// Send a Select that the chip takes as a command.
    SendSelect(Select),
    /// Write a word that does not read back as written. A later step checks its effect.
    WriteCommand { bank: Bank, word: u16, value: u16 },
    /// Write these words, and read them back.
    WriteAndVerify { bank: Bank, word: u16, data: Vec<u16> },
    /// Wait for a word to hold this value, which shows that the tag has done `what`.
    WaitFor { bank: Bank, word: u16, value: u16, what: &'static str },
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CannotArm {
    #[error("this logger's interval can be {0}")]
    Interval(&'static str),
    #[error("this logger is running, and no way is known to stop it before it is full")]
    Unstoppable,
    #[error("the logger's settings could not be read")]
    Status,
}
