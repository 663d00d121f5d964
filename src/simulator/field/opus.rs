//! A simulated Axzon Opus: a logger of 4,096 samples, with its settings in the TID bank.

use std::time::Duration;

use tokio::time::Instant;

use super::chip::{ChipBehaviour, CommandContext, LoggerRun, MemoryBanks, long_tid};
use super::{AmbientTemperature, SimulatedTag, TagFaults};
use crate::domain::tag::Epc;
use crate::domain::units::{Seconds, Timestamp};
use crate::rfid::gen2::{Bank, Select};

const LOG: usize = 0xA0;
const STATE: usize = 5;
const ASLEEP: u16 = 0;
const STANDBY: u16 = 1;
const BATTERY_ASSISTED: u16 = 5;
const LOGGING: u16 = 6;
const FINISHED: u16 = 7;
/// Under the fault `arms_slowly`.
const ARMING_TIME: Duration = Duration::from_millis(900);

/// Seconds between samples: 16 standard codes, then the fast ones.
const INTERVALS: [i64; 29] = [
    300, 600, 900, 1200, 1500, 1800, 2100, 2400, 3600, 7200, 10_800, 14_400, 18_000, 21_600,
    25_200, 28_800, 1, 5, 10, 15, 20, 25, 30, 60, 120, 180, 240, 360, 420,
];

struct Opus {
    ambient: AmbientTemperature,
    /// When it was really armed, whatever time was written to the tag.
    armed_at: Option<Timestamp>,
    /// When it will show that it is armed, if it does not yet.
    shows_armed_at: Option<Instant>,
}

impl SimulatedTag {
    /// Asleep, as it leaves the factory, until it is [armed](Self::arm).
    pub fn opus(epc: &Epc, serial: u32, ambient: AmbientTemperature) -> Self {
        let mut tid = long_tid([0xE2C2, 0x4500, 0x2000], serial);
        tid.resize(0x20, 0);
        tid[0x08..=0x10].copy_from_slice(&[0x9100, 0x02A0, 0x0FB0, 0, 0, 0, 0, 0x0030, 0x0490]);
        tid[0x1A..].copy_from_slice(&[0x1E08, 0, 0x07D0, 0x09C4, 0x3004, 0x0108]);
        let user = [vec![0; LOG], vec![0xFFFF; 4096]].concat();
        let memory = MemoryBanks([vec![0; 4], Vec::new(), tid, user]);
        Self::new(epc, memory, Opus { ambient, armed_at: None, shows_armed_at: None })
    }
}

impl Opus {
    fn start(&mut self, at: Timestamp, memory: &mut MemoryBanks) {
        self.armed_at = Some(at);
        memory[Bank::Tid][0x1B] = 0;
        memory[Bank::User][STATE] = LOGGING;
        memory[Bank::User][LOG..].fill(0xFFFF);
    }
}

impl ChipBehaviour for Opus {
    fn handle_select(
        &mut self,
        select: &Select,
        memory: &mut MemoryBanks,
        _: &TagFaults,
    ) -> Option<bool> {
        if (select.bank, select.pointer) != (Bank::User, 0xC0) {
            return None;
        }
        let is_addressed =
            crate::rfid::gen2::to_bytes(&memory[Bank::Epc][2..]).starts_with(&select.mask);
        if is_addressed && memory[Bank::User][STATE] == ASLEEP {
            memory[Bank::User][STATE] = STANDBY;
        }
        Some(is_addressed)
    }

    fn refresh(&mut self, memory: &mut MemoryBanks, context: &CommandContext) {
        let MemoryBanks([_, _, tid, user]) = memory;
        tid[0x10] = tid[0x10] & !8 | u16::from(context.faults.low_battery) << 3;
        if self.shows_armed_at.take_if(|at| *at <= Instant::now()).is_some() {
            user[STATE] = BATTERY_ASSISTED;
        }
        let is_armed = matches!(user[STATE], BATTERY_ASSISTED | LOGGING);
        let Some(armed_at) = self.armed_at.filter(|_| is_armed) else { return };
        let code = usize::from((tid[0x08] >> 8 & 1) * 16 + (tid[0x0F] >> 3 & 0xF));
        let Some(&interval) = INTERVALS.get(code) else { return };
        let delay = i64::from(tid[0x10] >> 10 & 7);
        let capacity = i64::from((tid[0x1A] >> 10 & 7) + 1) * 512;
        // We do not know what a real chip's tick count does once the log is full. Here it stops.
        let elapsed = (context.now - armed_at).0.clamp(0, (delay + capacity - 1) * interval);
        let count = (elapsed / interval + 1 - delay).max(0);
        for index in i64::from(tid[0x1B])..count {
            let temperature = (self.ambient)(armed_at + Seconds((delay + index) * interval));
            user[LOG + index as usize] =
                ((temperature.celsius() * 16.0).round() as i16 as u16) << 4;
        }
        tid[0x1B] = count as u16;
        user[6] = (elapsed / 30) as u16;
        user[7] = ((elapsed / 30) >> 16) as u16;
        if count == capacity {
            user[STATE] = FINISHED;
        }
    }

    fn after_write(
        &mut self,
        bank: Bank,
        word: usize,
        memory: &mut MemoryBanks,
        context: &CommandContext,
    ) {
        match (bank, word, memory[Bank::User][STATE]) {
            (Bank::Tid, 0x12, STANDBY) => {
                self.start(context.now, memory);
                if context.faults.arms_slowly {
                    memory[Bank::User][STATE] = STANDBY;
                    self.shows_armed_at = Some(Instant::now() + ARMING_TIME);
                }
            }
            (Bank::Epc, 1, FINISHED) if memory[bank][1] & 0x07FF == 0x0500 => {
                memory[Bank::User][STATE] = STANDBY;
            }
            _ => {}
        }
    }

    fn arm(&mut self, logging: LoggerRun, memory: &mut MemoryBanks) {
        let distance = |code: &u16| INTERVALS[usize::from(*code)].abs_diff(logging.interval.0);
        let code = (0..INTERVALS.len() as u16).min_by_key(distance).unwrap_or_default();
        let clock = (logging.armed_at + logging.clock_error).unix();
        let tid = &mut memory[Bank::Tid];
        tid[0x08] = 0x9000 | (code / 16) << 8;
        tid[0x0F..=0x12].copy_from_slice(&[
            (code % 16) << 3,
            0x90,
            (clock >> 16) as u16,
            clock as u16,
        ]);
        self.start(logging.armed_at, memory);
    }
}
