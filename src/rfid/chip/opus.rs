//! Axzon Opus: a battery logger of up to 4,096 samples, with its settings in the TID bank.
//!
//! The layout is that of Axzon's AxzonConnect and Opus-Studio.

use super::{
    ArmingStep, BuiltInChip, CannotArm, ChipRole, LogState, LogStatus, Logger, RecordLayout,
    TidFormat, signed,
};
use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Seconds, Temperature, Timestamp};
use crate::rfid::gen2::{Bank, Operation, Pc, Script, Select};

pub const CHIP: BuiltInChip = BuiltInChip {
    name: "opus",
    tid: Some(TidFormat { designer: 0x024, models: 0x500..=0x500, words: 6 }),
    role: |_| ChipRole::Logger(&Opus),
};

// Word addresses in the TID bank.
const OPTIONS: usize = 0x08;
const ALARM_INDEXES: usize = 0x0B;
const TOUCH_TICKS: usize = 0x0D;
const INTERVAL: usize = 0x0F;
const DELAYS_AND_ALARMS: usize = 0x10;
const ARMED_AT: usize = 0x11;
const CAPACITY: usize = 0x1A;
const STORED: usize = 0x1B;
const SETTINGS_END: usize = 0x20;

const START_BY_TOUCH: u16 = 1 << 3;
const FAST_TABLE: u16 = 1 << 8;
const BATTERY_ALARM: u16 = 1 << 3;
const ALARM_DELAYS: u16 = 0x03F0;

// Word addresses in user memory. The two words after `STATE` count the ticks since arming.
const STATE: u16 = 5;
const LOG_START: u16 = 0xA0;

const ASLEEP: u16 = 0;
const STANDBY: u16 = 1;
const READY: u16 = 3;
const LOGGING: u16 = 6;
const FINISHED: u16 = 7;

const SECONDS_PER_TICK: i64 = 30;
const ERASED: u16 = 0xFFFF;
const STANDARD_MINUTES: [i64; 16] =
    [5, 10, 15, 20, 25, 30, 35, 40, 60, 120, 180, 240, 300, 360, 420, 480];
const FAST_SECONDS: [i64; 13] = [1, 5, 10, 15, 20, 25, 30, 60, 120, 180, 240, 360, 420];

pub struct Opus;

/// The words that the status script read. `tid` is indexed by word address in the TID bank.
struct Registers {
    tid: [u16; SETTINGS_END],
    state: u16,
    ticks: i64,
}

impl Registers {
    fn new(words: &[u16]) -> Option<Self> {
        let (settings, &[state, low, high]) = words.split_at_checked(SETTINGS_END - OPTIONS)?
        else {
            return None;
        };
        let mut tid = [0; SETTINGS_END];
        tid[OPTIONS..].copy_from_slice(settings);
        Some(Self { tid, state, ticks: ticks(high, low) })
    }

    fn state(&self) -> LogState {
        match self.state {
            ASLEEP | STANDBY | READY => LogState::Idle,
            FINISHED => LogState::Full,
            // Armed (4 and 5), logging, or one of the states that the chip passes through while it logs.
            _ => LogState::Logging,
        }
    }

    fn layout(&self, armed_at: Timestamp) -> Option<RecordLayout> {
        let tid = &self.tid;
        let interval = interval(tid[OPTIONS] & FAST_TABLE != 0, tid[INTERVAL] >> 3 & 0xF)?;
        let touch = match tid[OPTIONS] & START_BY_TOUCH {
            0 => 0,
            _ => ticks(tid[TOUCH_TICKS], tid[TOUCH_TICKS + 1]),
        };
        let delay = i64::from(tid[DELAYS_AND_ALARMS] >> 10 & 7);
        let capacity = (u32::from(tid[CAPACITY] >> 10 & 7) + 1) * 512;
        let first_at = armed_at + Seconds(touch * SECONDS_PER_TICK + delay * interval.0);
        Some(RecordLayout {
            first_word: LOG_START,
            words_per_record: 1,
            capacity,
            first_at,
            interval,
        })
    }
}

fn ticks(high: u16, low: u16) -> i64 {
    i64::from(high & 0xFF) << 16 | i64::from(low)
}

pub fn interval(fast: bool, code: u16) -> Option<Seconds> {
    let (table, unit) = if fast { (&FAST_SECONDS[..], 1) } else { (&STANDARD_MINUTES[..], 60) };
    table.get(usize::from(code)).map(|count| Seconds(count * unit))
}

impl Logger for Opus {
    fn status_script(&self) -> Script {
        let settings = Operation::read(Bank::Tid, OPTIONS as u16, (SETTINGS_END - OPTIONS) as u16);
        [settings, Operation::read(Bank::User, STATE, 3)].into()
    }

    fn decode_status(&self, words: &[u16]) -> Option<LogStatus> {
        let registers = Registers::new(words)?;
        let tid = &registers.tid;
        let seconds = i64::from(tid[ARMED_AT] & 0x7FFF) << 16 | i64::from(tid[ARMED_AT + 1]);
        let armed_at = Timestamp::from_unix(seconds);
        let stored = u32::from(tid[STORED] & 0x1FFF);
        let clock = armed_at + Seconds(registers.ticks * SECONDS_PER_TICK);
        Some(LogStatus {
            state: registers.state(),
            low_battery: tid[DELAYS_AND_ALARMS] & BATTERY_ALARM != 0,
            armed_at: (seconds != 0).then_some(armed_at),
            stored,
            layout: registers.layout(armed_at).filter(|layout| stored <= layout.capacity),
            clock: (registers.state == LOGGING).then(|| clock..=clock + Seconds(SECONDS_PER_TICK)),
        })
    }

    fn decode_sample(&self, record: &[u16], at: Timestamp) -> Option<Sample> {
        let word = record.first().filter(|word| **word != ERASED)?;
        let temperature = Temperature::from_celsius(signed((word >> 4).into(), 12) / 16.0)?;
        Some(Sample { at, temperature })
    }

    fn arming_steps(
        &self,
        words: &[u16],
        epc: &Epc,
        wanted: Seconds,
        now: Timestamp,
    ) -> Result<Vec<ArmingStep>, CannotArm> {
        let mut codes = [false, true].into_iter().flat_map(|fast| (0..16).map(move |n| (fast, n)));
        let (fast, code) = codes
            .find(|(fast, code)| interval(*fast, *code) == Some(wanted))
            .ok_or(CannotArm::Interval(
                "1s, 5s to 30s in fives, 1m to 7m, 10m to 40m in fives, or 1h to 8h",
            ))?;
        let registers = Registers::new(words).ok_or(CannotArm::Status)?;
        let to_standby = match registers.state() {
            LogState::Logging => return Err(CannotArm::Unstoppable),
            LogState::Idle => ArmingStep::SendSelect(Select::bytes(Bank::User, 0xC0, epc.bytes())),
            LogState::Full => {
                let pc = Pc(0x0500).with_words(epc.bytes().len().div_ceil(2) as u16);
                ArmingStep::WriteCommand { bank: Bank::Epc, word: 1, value: pc.0 }
            }
        };
        // Keep the alarm limits, the LED settings and the bits that we do not understand.
        let mut tid = registers.tid;
        tid[OPTIONS] &= !(START_BY_TOUCH | FAST_TABLE);
        tid[OPTIONS] |= if fast { FAST_TABLE } else { 0 };
        tid[ALARM_INDEXES..INTERVAL].fill(0);
        tid[INTERVAL] = tid[INTERVAL] & !(0xF << 3) | code << 3;
        tid[DELAYS_AND_ALARMS] &= ALARM_DELAYS;
        tid[ARMED_AT] = (now.unix() >> 16) as u16;
        tid[ARMED_AT + 1] = now.unix() as u16;
        tid[CAPACITY] |= 7 << 10;
        tid[STORED] = 0;
        let set = |from: usize, to: usize| ArmingStep::WriteAndVerify {
            bank: Bank::Tid,
            word: from as u16,
            data: tid[from..to].to_vec(),
        };
        Ok(vec![
            to_standby,
            ArmingStep::WaitFor {
                bank: Bank::User,
                word: STATE,
                value: STANDBY,
                what: "go to standby",
            },
            set(OPTIONS, ARMED_AT),
            set(ARMED_AT + 2, SETTINGS_END),
            // The time is written last, because that write arms the logger.
            set(ARMED_AT, ARMED_AT + 2),
        ])
    }
}
