//! CAEN easy2log RT0005: a battery logger whose registers are plain user memory.
//!
//! The layout is that of its Technical Information Manual, revision 02. It sorts samples into 16
//! bins by temperature, and each bin has its own interval and its own form of record.

use std::ops::Range;

use super::{
    ArmingStep, BuiltInChip, CannotArm, ChipRole, LogState, LogStatus, Logger, RecordLayout, signed,
};
use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Seconds, Temperature, Timestamp};
use crate::rfid::gen2::{Bank, Operation, Script};

pub const CHIP: BuiltInChip =
    BuiltInChip { name: "rt0005", tid: None, role: |_| ChipRole::Logger(&Rt0005) };

const CONTROL: u16 = 0x0A;
/// The start delay. The two words after it hold the date that sets the clock.
const DELAY: u16 = 0x0B;
const BINS_ON: u16 = 0x10;
const BINS_WITH_VALUES: u16 = 0x11;
const BINS_WITH_TIMES: u16 = 0x12;
const BIN_INTERVALS: u16 = 0x23;
const STATUS: u16 = 0x51;
const STORED: u16 = 0x67;
const STARTED_AT: u16 = 0x6A;
const LOG: Range<u16> = 0x8A..0x1000;
const REGISTERS: [Range<u16>; 3] =
    [CONTROL..BINS_WITH_TIMES + 1, BIN_INTERVALS..BIN_INTERVALS + 16, STATUS..STARTED_AT + 2];

const RESET: u16 = 1;
const LOGGING: u16 = 1 << 2;
const USE_DELAY: u16 = 1 << 3;
const RF_SENSITIVITY: u16 = 3 << 4;
const BATTERY_LEVEL: u16 = 3;
const MEMORY_FULL: u16 = 1 << 2;
/// 70 °C, the top of the chip's range.
const MAX_BIN_LIMIT: u16 = 0x08C0;

pub struct Rt0005;

/// The words that the status script read, indexed by word address.
struct Registers([u16; LOG.start as usize]);

impl Registers {
    fn new(words: &[u16]) -> Option<Self> {
        let mut registers = [0; LOG.start as usize];
        let mut words = words.iter();
        for address in REGISTERS.into_iter().flatten() {
            registers[usize::from(address)] = *words.next()?;
        }
        Some(Self(registers))
    }

    fn get(&self, address: u16) -> u16 {
        self.0[usize::from(address)]
    }

    /// The shortest and the longest sampling interval among the bins that are enabled.
    fn intervals(&self) -> Option<(Seconds, Seconds)> {
        let bins = (0..16).filter(|bin| self.get(BINS_ON) >> bin & 1 != 0);
        let intervals = bins.map(|bin| Seconds(self.get(BIN_INTERVALS + bin).into()));
        intervals.clone().min().zip(intervals.max())
    }

    /// `None` unless the log can be decoded. A record does not say which form it has, so every
    /// enabled bin must store the same form. If records hold no times, the bins must also share one
    /// interval.
    fn layout(&self, started_at: Timestamp) -> Option<RecordLayout> {
        let (interval, longest) = self.intervals()?;
        let on = self.get(BINS_ON);
        let words_per_record =
            match (self.get(BINS_WITH_VALUES) & on, self.get(BINS_WITH_TIMES) & on) {
                (values, times) if values == on && times == on => 3,
                (values, 0) if values == on && interval == longest && interval.0 > 0 => 1,
                _ => return None,
            };
        let delay = if self.get(CONTROL) & USE_DELAY == 0 { 0 } else { self.get(DELAY) };
        Some(RecordLayout {
            first_word: LOG.start,
            words_per_record,
            capacity: ((LOG.end - LOG.start) / words_per_record).into(),
            first_at: started_at + Seconds(delay.into()),
            interval,
        })
    }
}

fn date(low: u16, high: u16) -> Timestamp {
    Timestamp::from_unix(i64::from(high) << 16 | i64::from(low))
}

impl Logger for Rt0005 {
    fn status_script(&self) -> Script {
        REGISTERS.map(|at| Operation::read(Bank::User, at.start, at.end - at.start)).into()
    }

    fn decode_status(&self, words: &[u16]) -> Option<LogStatus> {
        let registers = Registers::new(words)?;
        let started_at = date(registers.get(STARTED_AT), registers.get(STARTED_AT + 1));
        let stored = u32::from(registers.get(STORED));
        let layout = registers.layout(started_at).filter(|layout| stored <= layout.capacity);
        let state = match (registers.get(STATUS) & MEMORY_FULL, registers.get(CONTROL) & LOGGING) {
            (0, 0) => LogState::Idle,
            (0, _) => LogState::Logging,
            _ => LogState::Full,
        };
        // The chip's clock cannot be read, but must lie between the last sample and the next.
        let has_one_interval =
            registers.intervals().is_some_and(|(shortest, longest)| shortest == longest);
        let clock =
            layout.filter(|_| has_one_interval && state == LogState::Logging).map(|layout| {
                stored.checked_sub(1).map_or(started_at, |last| layout.time(last))
                    ..=layout.time(stored)
            });
        Some(LogStatus {
            state,
            low_battery: registers.get(STATUS) & BATTERY_LEVEL <= 1,
            armed_at: (started_at != Timestamp::MIN).then_some(started_at),
            stored,
            layout,
            clock,
        })
    }

    fn decode_sample(&self, record: &[u16], scheduled: Timestamp) -> Option<Sample> {
        let (value, at) = match *record {
            [value] => (value, scheduled),
            [value, low, high] => (value, date(low, high)),
            _ => return None,
        };
        let celsius = (value >> 13 == 0).then(|| signed(value.into(), 13) / 32.0)?;
        Some(Sample { at, temperature: Temperature::from_celsius(celsius)? })
    }

    /// Sets up one bin that covers every temperature and stores values without times, which gives
    /// the longest log.
    fn arming_steps(
        &self,
        words: &[u16],
        _: &Epc,
        interval: Seconds,
        now: Timestamp,
    ) -> Result<Vec<ArmingStep>, CannotArm> {
        let interval = u16::try_from(interval.0).ok().filter(|seconds| *seconds > 0);
        let interval = interval.ok_or(CannotArm::Interval("from 1s to 18h"))?;
        let control = Registers::new(words).ok_or(CannotArm::Status)?.get(CONTROL) & RF_SENSITIVITY;
        let bank = Bank::User;
        let set =
            |word, data: &[u16]| ArmingStep::WriteAndVerify { bank, word, data: data.to_vec() };
        Ok(vec![
            set(BINS_ON, &[1, 1, 0, MAX_BIN_LIMIT]),
            set(BIN_INTERVALS, &[interval]),
            set(DELAY, &[0, now.unix() as u16, (now.unix() >> 16) as u16]),
            ArmingStep::WriteCommand { bank, word: CONTROL, value: control | RESET },
            ArmingStep::WaitFor { bank, word: CONTROL, value: control, what: "finish its reset" },
            ArmingStep::WaitFor { bank, word: STORED, value: 0, what: "erase its log" },
            set(CONTROL, &[control | LOGGING]),
        ])
    }
}
