//! A simulated EM4325, which measures only when its sensor word is written to.

use super::chip::{ChipBehaviour, CommandContext, MemoryBanks, long_tid};
use super::{AmbientTemperature, SimulatedTag};
use crate::domain::tag::Epc;
use crate::rfid::gen2::Bank;

const SENSOR: usize = 0x100;
const NEVER_MEASURED: u16 = 0x0100;

struct Em4325(AmbientTemperature);

impl SimulatedTag {
    pub fn em4325(epc: &Epc, serial: u32, ambient: AmbientTemperature) -> Self {
        let mut user = vec![0; 0x10E];
        user[SENSOR] = NEVER_MEASURED;
        let tid = long_tid([0xE280, 0xB040, 0x3C00], serial);
        Self::new(epc, MemoryBanks([vec![0; 4], Vec::new(), tid, user]), Em4325(ambient))
    }
}

impl ChipBehaviour for Em4325 {
    fn after_write(
        &mut self,
        bank: Bank,
        word: usize,
        memory: &mut MemoryBanks,
        context: &CommandContext,
    ) {
        if (bank, word) == (Bank::User, SENSOR) {
            let quarters =
                (self.0(context.now).celsius() * 4.0).round().clamp(-255.0, 255.0) as i16;
            memory[bank][word] =
                quarters as u16 & 0x01FF | u16::from(context.faults.low_battery) << 15;
        }
    }
}
