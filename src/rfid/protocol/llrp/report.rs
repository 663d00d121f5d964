//! `TagReportData`, the record of one tag in an LLRP report.
//!
//! These records are nearly all of the traffic, so they are decoded by hand, in one pass. A report
//! needs one allocation. A record needs none, unless it holds tag memory or an EPC of over 128
//! bits.

use super::wire::{Decoder, Encoder, Nested, Parameter, WireField};
use super::{Bits, Malformed, OpResult};

const TAG_REPORT_DATA: u16 = 240;
const EPC_DATA: u16 = 241;

// TV parameters.
const ANTENNA: u16 = 1;
const FIRST_SEEN_UTC: u16 = 2;
const LAST_SEEN_UTC: u16 = 4;
const PEAK_RSSI: u16 = 6;
const SEEN_COUNT: u16 = 8;
const RO_SPEC_ID: u16 = 9;
const PC: u16 = 12;
const EPC_96: u16 = 13;
const ACCESS_SPEC_ID: u16 = 16;

/// A field is `None` if it was not asked for, or if it is the same as in the last record that had it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct TagReportData {
    pub epc: Bits,
    pub ro_spec: Option<u32>,
    pub antenna: Option<u16>,
    /// In dBm.
    pub peak_rssi: Option<i8>,
    /// Microseconds since 1970, by the reader's clock.
    pub first_seen: Option<u64>,
    pub last_seen: Option<u64>,
    pub seen_count: Option<u16>,
    pub pc: Option<u16>,
    /// The ID of the AccessSpec that ran on the tag, or 0 if none did.
    pub access_spec: Option<u32>,
    pub results: Vec<OpResult>,
}

impl TagReportData {
    /// Decodes the body of `RO_ACCESS_REPORT`.
    pub(super) fn decode_all(mut body: Decoder<'_>) -> Result<Vec<Self>, Malformed> {
        let mut count = 0;
        let mut ahead = body;
        while let Some((kind, record)) = ahead.parameter()? {
            // Empty records are not counted: they fail to decode below, and must not make us
            // allocate first.
            count += usize::from(kind == TAG_REPORT_DATA && !record.0.is_empty());
        }
        let mut records = Vec::with_capacity(count);
        while let Some((kind, record)) = body.parameter()? {
            if kind == TAG_REPORT_DATA {
                records.push_mut(Self::default()).fill(record)?;
            }
        }
        Ok(records)
    }

    /// Decodes one record. Known TV parameters are read directly from `body` for speed: their sizes
    /// are then constants, so finding the next parameter needs no table look-up.
    #[inline]
    fn fill(&mut self, mut body: Decoder<'_>) -> Result<(), Malformed> {
        let mut has_epc = false;
        loop {
            match body.peek_tv() {
                Some(EPC_96) => {
                    self.epc = Bits::from(body.tv::<[u8; 12]>()?);
                    has_epc = true;
                }
                Some(RO_SPEC_ID) => self.ro_spec = Some(body.tv()?),
                Some(ANTENNA) => self.antenna = Some(body.tv()?),
                Some(PEAK_RSSI) => self.peak_rssi = Some(body.tv()?),
                Some(FIRST_SEEN_UTC) => self.first_seen = Some(body.tv()?),
                Some(LAST_SEEN_UTC) => self.last_seen = Some(body.tv()?),
                Some(SEEN_COUNT) => self.seen_count = Some(body.tv()?),
                Some(PC) => self.pc = Some(body.tv()?),
                Some(ACCESS_SPEC_ID) => self.access_spec = Some(body.tv()?),
                _ => match body.parameter()? {
                    Some((EPC_DATA, mut value)) => {
                        self.epc = value.field()?;
                        has_epc = true;
                    }
                    Some((kind, value)) => self.results.extend(OpResult::decode(kind, value)?),
                    None if has_epc => return Ok(()),
                    None => return Err(Malformed::Missing("EPC")),
                },
            }
        }
    }

    pub(super) fn encode(&self, out: &mut Encoder<'_>) {
        fn optional(out: &mut Encoder<'_>, kind: u16, value: Option<impl WireField>) {
            if let Some(value) = value {
                out.tv(kind, &value);
            }
        }

        out.tlv(TAG_REPORT_DATA, |out| {
            match <[u8; 12]>::try_from(self.epc.bytes()) {
                Ok(epc) if self.epc.length() == 96 => out.tv(EPC_96, &epc),
                _ => out.tlv(EPC_DATA, |out| self.epc.encode_field(out)),
            }
            optional(out, RO_SPEC_ID, self.ro_spec);
            optional(out, ANTENNA, self.antenna);
            optional(out, PEAK_RSSI, self.peak_rssi);
            optional(out, FIRST_SEEN_UTC, self.first_seen);
            optional(out, LAST_SEEN_UTC, self.last_seen);
            optional(out, SEEN_COUNT, self.seen_count);
            optional(out, PC, self.pc);
            optional(out, ACCESS_SPEC_ID, self.access_spec);
            self.results.encode_nested(out);
        });
    }
}
