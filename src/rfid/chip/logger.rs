//! What all battery loggers have in common: a run of records, and a clock that may be wrong.

use std::ops::{Range, RangeInclusive};

use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Seconds, Timestamp};
use crate::rfid::gen2::{Bank, Operation, Script, Select};

/// A chip that keeps a history. Only [`arming_steps`](Self::arming_steps) ever writes to it.
pub trait Logger: Send + Sync {
    /// Reads its settings and state.
    fn status_script(&self) -> Script;

    /// Takes the words of [`status_script`](Self::status_script). `None` if there are too few.
    fn decode_status(&self, words: &[u16]) -> Option<LogStatus>;

    /// Decodes one record, which is due at `scheduled` unless it carries its own time.
    fn decode_sample(&self, record: &[u16], scheduled: Timestamp) -> Option<Sample>;

    /// How to erase the log and start a new one at `now`, given the words of its status.
    fn arming_steps(
        &self,
        words: &[u16],
        epc: &Epc,
        interval: Seconds,
        now: Timestamp,
    ) -> Result<Vec<ArmingStep>, CannotArm>;
}

/// All times here are by the tag's own clock.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LogStatus {
    pub state: LogState,
    pub low_battery: bool,
    /// `None` if it holds no run.
    pub armed_at: Option<Timestamp>,
    pub stored: u32,
    /// `None` if the times of its samples cannot be worked out.
    pub layout: Option<RecordLayout>,
    /// What its clock can be showing, if it is running and we can tell.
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
    /// The shortest, if it varies.
    pub interval: Seconds,
}

impl RecordLayout {
    /// Reads these records, which must lie within the capacity.
    pub fn read(&self, indexes: Range<u32>) -> Operation {
        let words = |records: u32| records as u16 * self.words_per_record;
        let count = words(indexes.end - indexes.start);
        Operation::read(Bank::User, self.first_word + words(indexes.start), count)
    }

    pub fn time(&self, index: u32) -> Timestamp {
        self.first_at + Seconds(i64::from(index) * self.interval.0)
    }
}

impl LogStatus {
    /// What to add to the tag's times to get ours: nothing, unless it is over 5 minutes off.
    ///
    /// Moving a history later could cover up time that nobody watched. So that is done only for a
    /// clock that is still running, since one that stopped with its battery looks slow too.
    pub fn clock_offset(&self, now: Timestamp) -> Seconds {
        let tolerance = Timestamp::CLOCK_TOLERANCE;
        if let Some(clock) = self.clock.as_ref().filter(|_| !self.low_battery) {
            let earliest = *clock.start();
            let latest = *clock.end();
            let is_right = (earliest - tolerance..=latest + tolerance).contains(&now);
            let middle = earliest + Seconds((latest - earliest).0 / 2);
            return if is_right { Seconds::ZERO } else { now - middle };
        }
        // All that is certain is that no sample was taken in the future.
        let last = self.layout.zip(self.stored.checked_sub(1)).map(|(log, last)| log.time(last));
        last.filter(|last| *last > now + tolerance).map_or(Seconds::ZERO, |last| now - last)
    }
}

/// One step in preparing a tag.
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
