//! A simulated Magnus-S3. Its temperature and RSSI codes are 0 unless a Select has asked for them
//! since the carrier came on.

use super::chip::{ChipBehaviour, CommandContext, MemoryBanks, long_tid};
use super::{AmbientTemperature, SimulatedTag, TagFaults};
use crate::domain::tag::Epc;
use crate::rfid::gen2::{self, Bank, Select};

const MEASURE_TEMPERATURE: u16 = 0xE0;
const MEASURE_POWER: u16 = 0xD0;
/// About what real chips' calibrations show.
const CODES_PER_DEGREE: f64 = 7.5;

struct Magnus {
    ambient: AmbientTemperature,
    /// Differs from chip to chip, so that using another's calibration gives a wrong temperature.
    code_at_30: u16,
}

impl SimulatedTag {
    pub fn magnus_s3(epc: &Epc, serial: u32, ambient: AmbientTemperature) -> Self {
        let code_at_30 = 2200 + (serial.wrapping_mul(37) % 200) as u16;
        // Two points, at 30 and 70 °C, in tenths of a degree above -80.
        let point = |code: u16, tenths: u64| u64::from(code) << 11 | tenths;
        let packed = point(code_at_30, 1100) << 25 | point(code_at_30 + 300, 1500) << 2;
        let bytes = &packed.to_be_bytes()[2..];
        let user = [vec![0; 8], vec![gen2::CRC.checksum(bytes)], gen2::to_words(bytes)].concat();
        let tid = long_tid([0xE282, 0x403B, 0x0002], serial);
        Self::new(
            epc,
            MemoryBanks([vec![0; 16], Vec::new(), tid, user]),
            Magnus { ambient, code_at_30 },
        )
    }
}

fn power(faults: &TagFaults) -> u8 {
    faults.on_chip_rssi.unwrap_or(12)
}

impl ChipBehaviour for Magnus {
    fn handle_select(
        &mut self,
        select: &Select,
        _: &mut MemoryBanks,
        faults: &TagFaults,
    ) -> Option<bool> {
        match (select.bank, select.pointer, select.bits, &select.mask[..]) {
            (Bank::User, MEASURE_TEMPERATURE, 0, _) => Some(true),
            (Bank::User, MEASURE_POWER, 8, [mask]) => {
                Some((power(faults) > mask & 0x1F) == (mask & 0x20 != 0))
            }
            _ => None,
        }
    }

    fn refresh(&mut self, memory: &mut MemoryBanks, context: &CommandContext) {
        let asked = |pointer| context.selects.iter().any(|select| select.pointer == pointer);
        let degrees = (self.ambient)(context.now).celsius() - 30.0;
        let code = (f64::from(self.code_at_30) + degrees * CODES_PER_DEGREE).round() as u16;
        let reserved = &mut memory[Bank::Reserved];
        reserved[0xC] = 210;
        reserved[0xD] = if asked(MEASURE_POWER) { power(context.faults).into() } else { 0 };
        reserved[0xE] = if asked(MEASURE_TEMPERATURE) { code } else { 0 };
    }
}
