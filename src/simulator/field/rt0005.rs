//! A simulated CAEN RT0005: a logger whose registers are plain user memory. Only bin 0 is
//! simulated.

use super::chip::{ChipBehaviour, CommandContext, LoggerRun, MemoryBanks, long_tid};
use super::{AmbientTemperature, SimulatedTag};
use crate::domain::tag::Epc;
use crate::domain::units::{Seconds, Timestamp};
use crate::rfid::gen2::Bank;

const CONTROL: usize = 0x0A;
const RESET: u16 = 1;
const LOGGING: u16 = 1 << 2;
const LOG: usize = 0x8A;
const END: usize = 0x1000;

struct Rt0005 {
    ambient: AmbientTemperature,
    /// When it really started, whatever its clock was set to.
    started: Option<Timestamp>,
}

impl SimulatedTag {
    /// Idle until it is [armed](Self::arm). The real TID is not known, so this one starts with
    /// `E2012005`, made up from CAEN's designer number, and `[[tags.chips]]` must name it.
    pub fn rt0005(epc: &Epc, serial: u32, ambient: AmbientTemperature) -> Self {
        let mut user = vec![0; END];
        user[CONTROL] = 0x0010;
        user[0x13] = 70 * 32;
        user[0x23] = 600;
        let tid = [&[0xE201, 0x2005], &long_tid([0; 3], serial)[4..]].concat();
        let memory = MemoryBanks([vec![0; 4], Vec::new(), tid, user]);
        Self::new(epc, memory, Rt0005 { ambient, started: None })
    }
}

impl Rt0005 {
    fn reset(&mut self, user: &mut [u16]) {
        self.started = None;
        user[CONTROL] &= !(RESET | LOGGING);
        user[0x51..0x6E].fill(0);
        user[LOG..].fill(0);
    }

    fn start(&mut self, at: Timestamp, user: &mut [u16]) {
        self.started = Some(at);
        user[CONTROL] |= LOGGING;
        user.copy_within(0x0C..=0x0D, 0x6A);
    }
}

impl ChipBehaviour for Rt0005 {
    fn refresh(&mut self, memory: &mut MemoryBanks, context: &CommandContext) {
        let user = &mut memory[Bank::User];
        user[0x51] = user[0x51] & !3 | if context.faults.low_battery { 1 } else { 3 };
        let Some(started) = self.started.filter(|_| user[CONTROL] & LOGGING != 0) else { return };
        let clock = i64::from(user[0x6A]) | i64::from(user[0x6B]) << 16;
        let interval = i64::from(user[0x23].max(1));
        let size = if user[0x12] & 1 == 0 { 1 } else { 3 };
        let capacity = (END - LOG) / size;
        let count = capacity.min(((context.now - started).0.max(0) / interval + 1) as usize);
        for index in usize::from(user[0x67])..count {
            let after = index as i64 * interval;
            let celsius = (self.ambient)(started + Seconds(after)).celsius();
            user[0x66] = (celsius * 32.0).round() as i16 as u16 & 0x1FFF;
            let record = [user[0x66], (clock + after) as u16, ((clock + after) >> 16) as u16];
            user[LOG + index * size..][..size].copy_from_slice(&record[..size]);
        }
        user[0x67] = count as u16;
        user[0x51] |= u16::from(count == capacity) << 2;
    }

    fn after_write(
        &mut self,
        bank: Bank,
        word: usize,
        memory: &mut MemoryBanks,
        context: &CommandContext,
    ) {
        let user = &mut memory[Bank::User];
        if (bank, word) != (Bank::User, CONTROL) {
            return;
        }
        if user[CONTROL] & RESET != 0 {
            self.reset(user);
        } else if user[CONTROL] & LOGGING != 0 && self.started.is_none() {
            self.start(context.now, user);
        }
    }

    fn arm(&mut self, logging: LoggerRun, memory: &mut MemoryBanks) {
        let user = &mut memory[Bank::User];
        self.reset(user);
        let clock = (logging.armed_at + logging.clock_error).unix();
        user[0x0C] = clock as u16;
        user[0x0D] = (clock >> 16) as u16;
        user[0x10] = 1;
        user[0x11] = 1;
        user[0x12] = 0;
        user[0x23] = logging.interval.0.clamp(1, u16::MAX.into()) as u16;
        self.start(logging.armed_at, user);
    }
}
