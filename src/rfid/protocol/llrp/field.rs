//! Encodes and decodes the types of LLRP's fields. All are big-endian, and bits fill a byte from
//! the top.

use smallvec::SmallVec;

use super::wire::{Decoder, Encoder, Malformed, WireField};

macro_rules! integers {
    ($($integer:ty),+) => {$(
        impl WireField for $integer {
            #[inline]
            fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
                input.array().map(Self::from_be_bytes)
            }

            fn encode_field(&self, out: &mut Encoder<'_>) {
                out.bytes.extend_from_slice(&self.to_be_bytes());
            }
        }
    )+};
}

integers!(u8, i8, u16, i16, u32, u64);

/// A byte of which only the top bit has a meaning.
impl WireField for bool {
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Ok(input.field::<u8>()? & 0x80 != 0)
    }

    fn encode_field(&self, out: &mut Encoder<'_>) {
        out.bytes.push(u8::from(*self) << 7);
    }
}

impl<const N: usize> WireField for [u8; N] {
    #[inline]
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        input.array()
    }

    fn encode_field(&self, out: &mut Encoder<'_>) {
        out.bytes.extend_from_slice(self);
    }
}

impl<T: WireField> WireField for Vec<T> {
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let count = usize::from(input.field::<u16>()?);
        // The count comes from the peer and may be false, so the allocation is limited to the bytes
        // that are present.
        let mut items = Self::with_capacity(count.min(input.0.len()));
        for _ in 0..count {
            items.push(input.field()?);
        }
        Ok(items)
    }

    fn encode_field(&self, out: &mut Encoder<'_>) {
        out.count(self.len());
        self.iter().for_each(|item| item.encode_field(out));
    }
}

/// Invalid UTF-8 is replaced rather than refused. Strings are only displayed, so they are not worth
/// losing a message for.
impl WireField for String {
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let length = input.field::<u16>()?;
        Ok(Self::from_utf8_lossy(input.bytes(length.into())?).into_owned())
    }

    fn encode_field(&self, out: &mut Encoder<'_>) {
        out.count(self.len());
        out.bytes.extend_from_slice(self.as_bytes());
    }
}

/// A number from 0 to 3 at the top of a byte, such as a memory bank or a Gen2 session.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TwoBits(pub u8);

impl WireField for TwoBits {
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Ok(Self(input.field::<u8>()? >> 6))
    }

    fn encode_field(&self, out: &mut Encoder<'_>) {
        out.bytes.push(self.0 << 6);
    }
}

/// A string of bits, which always holds exactly the bytes that its length needs. Up to 128 bits
/// need no allocation.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Bits {
    length: usize,
    /// Left-aligned, and padded with zeros.
    bytes: SmallVec<[u8; 16]>,
}

impl Bits {
    /// The first `length` bits of `bytes`, or all of them if there are fewer.
    #[inline]
    pub fn new(bytes: &[u8], length: usize) -> Self {
        let length = length.min(bytes.len() * 8);
        let mut bytes = SmallVec::from_slice(&bytes[..length.div_ceil(8)]);
        if let (Some(last), used @ 1..) = (bytes.last_mut(), length % 8) {
            *last &= 0xFF << (8 - used);
        }
        Self { length, bytes }
    }

    #[inline]
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self::new(bytes, bytes.len() * 8)
    }

    pub fn length(&self) -> usize {
        self.length
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// A fast path for the usual 96-bit EPC, in which the length of the copy is a constant.
impl From<[u8; 12]> for Bits {
    #[inline]
    fn from(epc: [u8; 12]) -> Self {
        let mut padded = [0; 16];
        padded[..12].copy_from_slice(&epc);
        Self { length: 96, bytes: SmallVec::from_buf_and_len(padded, 12) }
    }
}

impl WireField for Bits {
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let length = usize::from(input.field::<u16>()?);
        Ok(Self::new(input.bytes(length.div_ceil(8))?, length))
    }

    fn encode_field(&self, out: &mut Encoder<'_>) {
        out.count(self.length);
        out.bytes.extend_from_slice(&self.bytes);
    }
}
