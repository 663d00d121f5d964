//! A simulated EM4325, which measures only when its sensor word is written to.

use super::chip::{Chip, Memory, Moment, long_tid};
use super::{Climate, Tag};
use crate::domain::tag::Epc;
use crate::rfid::gen2::Bank;

const SENSOR: usize = 0x100;
const NEVER_MEASURED: u16 = 0x0100;

struct Em4325(Climate);

impl Tag {
    pub fn em4325(epc: &Epc, serial: u32, climate: Climate) -> Self {
        let mut user = vec![0; 0x10E];
        user[SENSOR] = NEVER_MEASURED;
        let tid = long_tid([0xE280, 0xB040, 0x3C00], serial);
        Self::new(epc, Memory([vec![0; 4], Vec::new(), tid, user]), Em4325(climate))
    }
}

impl Chip for Em4325 {
    fn written(&mut self, bank: Bank, word: usize, memory: &mut Memory, moment: &Moment) {
        if (bank, word) == (Bank::User, SENSOR) {
            let quarters = (self.0(moment.now).celsius() * 4.0).round().clamp(-255.0, 255.0) as i16;
            memory[bank][word] =
                quarters as u16 & 0x01FF | u16::from(moment.faults.low_battery) << 15;
        }
    }
}
