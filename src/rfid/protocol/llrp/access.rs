//! The AccessSpec, which tells a reader what to read from and write to the tags that it finds.
//!
//! Each time an ROSpec finds a tag, the first enabled AccessSpec that matches it runs. Its
//! operations run in order, up to the first that fails.

use super::wire::{Decoder, Encoder, WireField};
use super::{AirProtocol, Bits, Malformed, TwoBits};

codes! {
    /// With `COUNT`, an AccessSpec deletes itself after that many runs, whichever tags they were
    /// on.
    AccessStopTrigger(u8) { NONE = 0, COUNT = 1 }

    AccessReportTrigger(u8) { WITH_RO_REPORT = 0, AT_ONCE = 1 }

    /// Codes from 4 up are from LLRP 1.1.
    ReadOutcome(u8) {
        SUCCESS = 0,
        TAG_ERROR = 1,
        NO_RESPONSE = 2,
        READER_ERROR = 3,
        OVERRUN = 4,
        LOCKED = 5,
    }

    WriteOutcome(u8) {
        SUCCESS = 0,
        OVERRUN = 1,
        LOCKED = 2,
        TOO_LITTLE_POWER = 3,
        TAG_ERROR = 4,
        NO_RESPONSE = 5,
        READER_ERROR = 6,
    }
}

parameters! {
    AccessSpec = 207 {
        id: u32,
        /// 0 for any antenna.
        antenna: u16,
        protocol: AirProtocol,
        enabled: bool,
        /// 0 for any ROSpec.
        ro_spec: u32;
        stop: AccessSpecStopTrigger,
        command: AccessCommand,
        report: Option<AccessReportSpec>,
    }

    AccessSpecStopTrigger = 208 { trigger: AccessStopTrigger, count: u16 }

    AccessCommand = 209 { ; tags: C1g2TagSpec, operations: Vec<OpSpec> }

    AccessReportSpec = 239 { trigger: AccessReportTrigger }

    /// One or two patterns, all of which a tag must match.
    C1g2TagSpec = 338 { ; patterns: Vec<C1g2TargetTag> }

    /// Compares memory with `data` wherever `mask` has a 1. An empty mask matches every tag.
    C1g2TargetTag = 339 { target: TargetBank, bit_pointer: u16, mask: Bits, data: Bits }

    /// A count of 0 reads to the end of the bank.
    C1g2Read = 341 { id: u16, password: u32, bank: TwoBits, word: u16, count: u16 }

    C1g2Write = 342 { id: u16, password: u32, bank: TwoBits, word: u16, data: Vec<u16> }

    C1g2ReadResult = 349 { outcome: ReadOutcome, id: u16, data: Vec<u16> }

    C1g2WriteResult = 350 { outcome: WriteOutcome, id: u16, written: u16 }
}

choice! {
    OpSpec { Read(C1g2Read), Write(C1g2Write) }
}

choice! {
    OpResult { Read(C1g2ReadResult), Write(C1g2WriteResult) }
}

impl OpResult {
    /// The ID of the operation that this is the result of.
    pub fn id(&self) -> u16 {
        match self {
            Self::Read(result) => result.id,
            Self::Write(result) => result.id,
        }
    }
}

/// The bank that a pattern is compared with, and whether it selects the tags that match or those
/// that do not.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TargetBank {
    pub bank: TwoBits,
    pub matching: bool,
}

impl WireField for TargetBank {
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let byte = input.field::<u8>()?;
        Ok(Self { bank: TwoBits(byte >> 6), matching: byte & 0x20 != 0 })
    }

    fn encode_field(&self, out: &mut Encoder<'_>) {
        out.bytes.push(self.bank.0 << 6 | u8::from(self.matching) << 5);
    }
}
