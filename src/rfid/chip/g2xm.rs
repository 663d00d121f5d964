//! NXP UCODE G2XM: a chip with an identity and no sensor (datasheet SL3ICS1002/1202, revision 3.8).

use super::{BuiltInChip, ChipRole, TidFormat};

pub const CHIP: BuiltInChip = BuiltInChip {
    name: "ucode_g2xm",
    tid: Some(TidFormat { designer: 0x006, models: 0x003..=0x003, words: 4 }),
    role: |_| ChipRole::Identity,
};
